//! Reads the content of a gzip stream.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::process::{Child, Command, Stdio};

use flate2::{Crc, CrcReader, bufread::DeflateDecoder};

use super::errors::broken;
use crate::error::{Error, ErrorKind};

/// How a gzip stream starts.
pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

fn read_array<const N: usize>(mut input: impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

/// Accepts what `gzip -t` accepts, except a bgzip file that lacks its last block.
pub struct GzipReader<R> {
    members: CrcReader<DeflateDecoder<R>>,
    place: Place,
    /// Takes over after the magic of one of the older formats that gzip also reads.
    start_program: fn(&mut R) -> io::Result<GzipProgram>,
}

enum Place {
    Start,
    InMember { is_bgzip: bool },
    AfterMember { needs_end_block: bool },
    Program(GzipProgram),
    End,
}

impl<'a> GzipReader<BufReader<&'a File>> {
    /// Of a file it reads the older formats too.
    pub fn of_file(input: BufReader<&'a File>) -> Self {
        let start_program = |input: &mut BufReader<&File>| {
            input.seek(SeekFrom::Current(-2))?;
            GzipProgram::start(input.get_ref())
        };
        Self { start_program, ..Self::new(input) }
    }
}

impl<R: BufRead> GzipReader<R> {
    pub fn new(input: R) -> Self {
        Self {
            members: CrcReader::new(DeflateDecoder::new(input)),
            place: Place::Start,
            start_program: |_| Err(io::Error::other("it holds data of another format")),
        }
    }

    fn next_place(&mut self, is_first: bool, needs_end_block: bool) -> io::Result<Place> {
        let input = self.members.get_mut().get_mut();
        if !is_first && input.fill_buf()?.first().is_none_or(|&byte| byte == 0) {
            if input.bytes().find(|byte| !matches!(byte, Ok(0))).transpose()?.is_some() {
                return Err(io::Error::other("other data follows its end"));
            } else if needs_end_block {
                return Err(io::Error::other("it is truncated: bgzip's EOF block is missing"));
            }
            return Ok(Place::End);
        }
        let magic = read_array(&mut *input)?;
        match (magic, is_first) {
            // The second is the magic of gzip 0.5.
            ([0x1f, 0x8b | 0x9e], _) => {
                Ok(Place::InMember { is_bgzip: read_header(input, magic)? })
            }
            // pack, compress, SCO's compress and zip.
            ([0x1f, 0x1e | 0x9d | 0xa0], _) | ([b'P', b'K'], true) => {
                (self.start_program)(input).map(Place::Program)
            }
            (_, true) => Err(io::Error::other("not in gzip format")),
            (_, false) => Err(io::Error::other("other data follows its end")),
        }
    }

    /// Checks a member's trailer, and tells whether the member held any text.
    fn end_member(&mut self) -> io::Result<bool> {
        let trailer: [u8; 8] = read_array(self.members.get_mut().get_mut())?;
        let (sum, length) = (self.members.crc().sum(), self.members.crc().amount());
        if trailer != [sum.to_le_bytes(), length.to_le_bytes()].as_flattened() {
            return Err(io::Error::other("its checksum or length is wrong"));
        }
        self.members.reset();
        self.members.get_mut().reset_data();
        Ok(length > 0)
    }

    fn decode(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            self.place = match self.place {
                Place::Start => self.next_place(true, false)?,
                Place::AfterMember { needs_end_block } => {
                    self.next_place(false, needs_end_block)?
                }
                Place::InMember { is_bgzip } => match self.members.read(out)? {
                    0 => Place::AfterMember { needs_end_block: self.end_member()? && is_bgzip },
                    count => return Ok(count),
                },
                Place::Program(ref mut program) => match program.read(out)? {
                    0 => Place::End,
                    count => return Ok(count),
                },
                Place::End => return Ok(0),
            };
        }
    }
}

impl<R: BufRead> Read for GzipReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if out.is_empty() { Ok(0) } else { self.decode(out).map_err(|error| broken("gzip", error)) }
    }
}

/// Reads a member's header (RFC 1952) after its magic, and tells whether bgzip wrote it. flate2's
/// own parser refuses long names.
fn read_header(input: &mut impl BufRead, magic: [u8; 2]) -> io::Result<bool> {
    const HAS_SUM: u8 = 2;
    const HAS_EXTRA: u8 = 4;
    const HAS_NAME: u8 = 8;
    const HAS_COMMENT: u8 = 16;
    const RESERVED: u8 = 0xe0;

    let mut header = CrcReader::new(input);
    let [method, flags, ..] = read_array::<8>(&mut header)?;
    if method != 8 || flags & RESERVED != 0 {
        return Err(io::Error::other("its header has an unknown method or flag"));
    }
    let mut extra = Vec::new();
    if flags & HAS_EXTRA != 0 {
        extra.resize(u16::from_le_bytes(read_array(&mut header)?).into(), 0);
        header.read_exact(&mut extra)?;
    }
    for _ in 0..(flags & (HAS_NAME | HAS_COMMENT)).count_ones() {
        while read_array(&mut header)? != [0] {}
    }
    if flags & HAS_SUM != 0 {
        let mut sum = Crc::new();
        sum.update(&magic);
        sum.combine(header.crc());
        if read_array(&mut header)? != (sum.sum() as u16).to_le_bytes() {
            return Err(io::Error::other("its header's checksum is wrong"));
        }
    }
    let mut subfields = &extra[..];
    while let [first, second, low, high, rest @ ..] = subfields {
        let length = usize::from(u16::from_le_bytes([*low, *high]));
        if (*first, *second, length) == (b'B', b'C', 2) {
            return Ok(true);
        }
        let Some(later) = rest.get(length..) else { break };
        subfields = later;
    }
    Ok(false)
}

/// `gzip -dc`, for the older formats that gzip also reads.
struct GzipProgram(Child);

impl GzipProgram {
    /// It reads on from the position of `file`.
    fn start(file: &File) -> io::Result<Self> {
        let mut command = Command::new("gzip");
        command.arg("-dc").env_remove("GZIP").stdin(file.try_clone()?);
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        Ok(Self(child.map_err(|error| {
            Error::from(error).during("it is in an older format, and gzip cannot be run")
        })?))
    }

    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (Some(content), Some(complaints)) = (&mut self.0.stdout, &mut self.0.stderr) else {
            return Err(Error::new(ErrorKind::Io, "gzip has no pipes").into());
        };
        let count = content.read(out)?;
        if count == 0 {
            let mut said = Vec::new();
            complaints.read_to_end(&mut said)?;
            let status = self.0.wait()?;
            if !status.success() {
                let said = said.trim_ascii().escape_ascii();
                return Err(io::Error::other(format!("{said} ({status})")));
            }
        }
        Ok(count)
    }
}

impl Drop for GzipProgram {
    fn drop(&mut self) {
        // Nobody wants the rest of the text, so how the program ends does not matter.
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
