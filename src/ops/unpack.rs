//! Reads a gzip or zstd file as its content. A file that is cut off or damaged gives an error,
//! never a shorter text, and a zstd window stays within a limit.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use flate2::{Crc, CrcReader, bufread::DeflateDecoder};
use zstd::stream::raw::{DParameter, Decoder, Operation};
use zstd::zstd_safe::{self, FrameHeader, FrameHeaderStatus, zstd_sys::ZSTD_FrameType_e};

use crate::error::{Error, ErrorKind, Result};

/// One zstd block, so that most calls of a decoder have a whole one.
const INPUT_BUFFER: usize = 128 << 10;
const DEFLATE_WINDOW: u64 = 32 << 10;
/// What `zstd --long=31` needs.
const LONGEST_WINDOW_LOG: u32 = if usize::BITS > 32 { 31 } else { 30 };

/// How a source is compressed. The suffix decides, since BAM files and tabix indexes are gzip
/// inside and must stay so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Packing {
    Gzip,
    Zstd,
}

impl Packing {
    pub fn of(path: &Path) -> Option<Self> {
        path.file_stem().filter(|stem| *stem != "." && *stem != "..")?;
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "gz" | "bgz" | "bgzf" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }
}

/// The most memory that the first frame's window can take. Only failed reads are errors here: a
/// broken frame takes none past its break, which [`unpack`] reports.
pub fn window_bytes(file: &File, packing: Packing) -> Result<u64> {
    if packing == Packing::Gzip {
        return Ok(DEFLATE_WINDOW);
    }
    let mut offset = 0;
    while let Some(header) = frame_header(file, offset)? {
        offset += u64::from(header.headerSize);
        if header.frameType != ZSTD_FrameType_e::ZSTD_skippableFrame {
            let window = header.windowSize.min(header.frameContentSize);
            return content_bound(file, offset, header.blockSizeMax.into(), window);
        }
        // pzstd puts such a frame before each of its own.
        offset += header.frameContentSize;
    }
    Ok(0)
}

/// The content of `file` from its start. The file's position tells how much has been read.
pub fn unpack<'a>(
    mut file: &'a File,
    packing: Packing,
    window_limit: u64,
) -> Result<Box<dyn Read + 'a>> {
    file.rewind()?;
    let input = BufReader::with_capacity(INPUT_BUFFER, file);
    Ok(match packing {
        Packing::Gzip => Box::new(GzipReader {
            members: CrcReader::new(DeflateDecoder::new(input)),
            place: Place::Start,
        }),
        Packing::Zstd => {
            Box::new(ZstdReader { input, offset: 0, window_limit, decoder: None, produced: None })
        }
    })
}

/// Calls a decoder's complaint damage, and leaves a failed read as it is.
fn broken(format: &str, error: io::Error) -> io::Error {
    let is_explained = matches!(error.get_ref(), Some(inner) if inner.is::<Error>());
    let cause = match error.kind() {
        _ if is_explained || error.raw_os_error().is_some() => return error,
        io::ErrorKind::UnexpectedEof => "it is truncated".to_owned(),
        _ => error.to_string(),
    };
    Error::damaged(format!("broken {format} stream: {cause}")).into()
}

fn read_array<const N: usize>(mut input: impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

/// Accepts what `gzip -t` accepts, except a bgzip file that lacks its last block.
struct GzipReader<'a> {
    members: CrcReader<DeflateDecoder<BufReader<&'a File>>>,
    place: Place,
}

enum Place {
    Start,
    InMember { is_bgzip: bool },
    AfterMember { needs_end_block: bool },
    Program(GzipProgram),
    End,
}

impl GzipReader<'_> {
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
                input.seek(SeekFrom::Current(-2))?;
                GzipProgram::start(input.get_ref()).map(Place::Program)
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

impl Read for GzipReader<'_> {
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

/// The header of the frame at `offset`, unless no sound one is there.
fn frame_header(file: &File, offset: u64) -> io::Result<Option<FrameHeader>> {
    let mut bytes = Vec::new();
    loop {
        match zstd_safe::get_frame_header(&bytes) {
            Ok(FrameHeaderStatus::Complete(header)) => return Ok(Some(header)),
            Ok(FrameHeaderStatus::Incomplete { src_size }) => bytes.resize(src_size, 0),
            Err(_) => return Ok(None),
        }
        if !is_filled(file, &mut bytes, offset)? {
            return Ok(None);
        }
    }
}

fn is_filled(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<bool> {
    match file.read_exact_at(bytes, offset) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
        read => read.map(|()| true),
    }
}

/// The most content that the blocks (RFC 8878) from `offset` on can have, counted up to `enough`.
/// A frame that was compressed from a pipe declares a window and no size.
fn content_bound(file: &File, mut offset: u64, largest_block: u64, enough: u64) -> Result<u64> {
    let (mut bound, mut header) = (0, [0; 4]);
    while bound < enough && is_filled(file, &mut header[..3], offset)? {
        let header = u64::from(u32::from_le_bytes(header));
        let (is_last, size) = (header & 1 == 1, header >> 3);
        let (stored, content) = match header >> 1 & 3 {
            0 => (size, size),
            1 => (1, size),
            _ => (size, largest_block),
        };
        bound += content;
        offset += 3 + stored;
        if is_last {
            break;
        }
    }
    Ok(bound.min(enough))
}

struct ZstdReader<'a> {
    input: BufReader<&'a File>,
    offset: u64,
    window_limit: u64,
    /// With the window that it serves.
    decoder: Option<(Decoder<'static>, u64)>,
    /// The content of the present frame so far. `None` between frames.
    produced: Option<u64>,
}

impl ZstdReader<'_> {
    fn start_frame(&mut self) -> io::Result<()> {
        let header = frame_header(self.input.get_ref(), self.offset)?
            .ok_or_else(|| io::Error::other("it is truncated, or not in zstd format"))?;
        // A decoder keeps a larger window's buffer, and would fill all of it.
        self.decoder.take_if(|(_, window)| *window != header.windowSize);
        if self.decoder.is_none() {
            let mut decoder = Decoder::new()?;
            decoder.set_parameter(DParameter::WindowLogMax(LONGEST_WINDOW_LOG))?;
            self.decoder = Some((decoder, header.windowSize));
        }
        self.produced = Some(0);
        Ok(())
    }

    fn decode(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let (Some((decoder, window)), Some(produced)) = (&mut self.decoder, &mut self.produced)
            else {
                if self.offset > 0 && self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
                continue;
            };
            let step = decoder.run_on_buffers(self.input.fill_buf()?, out)?;
            self.input.consume(step.bytes_read);
            self.offset += step.bytes_read as u64;
            *produced += step.bytes_written as u64;
            // The window is allocated whole, but takes memory only as content fills it.
            if (*produced).min(*window) > self.window_limit {
                return Err(Error::unsupported(format!(
                    "its zstd window of {}M needs more than the {}M that are left; raise --memory",
                    window.div_ceil(1 << 20),
                    self.window_limit >> 20
                ))
                .into());
            }
            if step.remaining == 0 {
                self.produced = None;
            } else if step.bytes_read + step.bytes_written == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            }
        }
    }
}

impl Read for ZstdReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // The limit is checked between calls of the decoder, so one call must not do much.
        let room = out.len().min(INPUT_BUFFER);
        if room == 0 { Ok(0) } else { self.decode(&mut out[..room]).map_err(|e| broken("zstd", e)) }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const MIB: u64 = 1 << 20;

    fn file_of(bytes: &[u8]) -> File {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes).and_then(|()| file.rewind()).unwrap();
        file
    }

    fn content(bytes: &[u8], packing: Packing, window_limit: u64) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        unpack(&file_of(bytes), packing, window_limit)?.read_to_end(&mut text)?;
        Ok(text)
    }

    /// `fields` follow the first ten bytes of the header.
    fn member(text: &[u8], flags: u8, fields: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text).unwrap();
        let plain = encoder.finish().unwrap();
        let mut header = [&plain[..3], &[flags], &plain[4..10], fields].concat();
        if flags & 2 != 0 {
            let mut sum = Crc::new();
            sum.update(&header);
            header.extend(&sum.sum().to_le_bytes()[..2]);
        }
        [&header, &plain[10..]].concat()
    }

    fn frame(length: u64, window_log: u32) -> Vec<u8> {
        let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
        encoder.include_checksum(true).and_then(|()| encoder.window_log(20)).unwrap();
        io::copy(&mut io::repeat(b'A').take(length), &mut encoder).unwrap();
        let mut bytes = encoder.finish().unwrap();
        bytes[5] = (window_log as u8 - 10) << 3;
        bytes
    }

    const SKIPPABLE: &[u8] = b"\x50\x2a\x4d\x18\x02\0\0\0ab";

    #[test]
    fn gzip_files_get_the_verdict_and_the_text_of_the_gzip_program() {
        let (plain, lzw) = (member(b"GATTACA\n", 0, b""), b"\x1f\x9d\x90a\0".to_vec());
        let full = member(b"ACGT\n", 31, b"\x05\0XY\x01\0zname\0comment\0");
        let mut zip = b"PK\x03\x04\x0a\0\0\0\0\0\0\0\0\0\x43\xbe\xb7\xe8".to_vec();
        zip.extend(b"\x01\0\0\0\x01\0\0\0\x01\0\0\0na");
        let long_name = member(b"N", 8, &[vec![b'n'; 200_000], vec![0]].concat());
        let old = [b"\x1f\x9e", &plain[2..]].concat();
        let mut cases = vec![vec![0; 9], long_name, old, lzw.clone(), b"\x1f\x9d\x9f".to_vec()];
        cases.extend([zip.clone(), zip[..30].to_vec()]);
        for tail in [&b"\0"[..], &vec![0; 200_000], b"x", b"xy", b"\0\0x", &lzw, &zip] {
            cases.push([&plain, tail].concat());
        }
        cases.push([&plain[..], &[0; 4], &plain].concat());
        let both = [full, plain].concat();
        for at in 0..both.len() {
            cases.push(both[..at].to_vec());
            cases.push([&both[..at], &[both[at] ^ 0x20], &both[at + 1..]].concat());
        }
        let mut accepted = 0;
        for bytes in cases {
            let output = Command::new("gzip").arg("-dc").stdin(file_of(&bytes)).output().unwrap();
            let expected = output.status.success().then_some(output.stdout);
            accepted += usize::from(expected.is_some());
            let found = content(&bytes, Packing::Gzip, 0).map_err(|error| error.kind());
            assert_eq!(found, expected.ok_or(ErrorKind::Damaged), "{}", bytes.escape_ascii());
        }
        assert!(accepted > 10);
    }

    #[test]
    fn a_bgzip_file_is_whole_only_with_its_empty_last_block() {
        let block = |text: &[u8]| member(text, 4, b"\x0b\0XY\x01\0zBC\x02\0\0\0");
        let (text, end) = (block(b"ACGT"), block(b""));
        for padding in [&[][..], &[0; 7]] {
            let whole = [&text, &end, &text, &end, padding].concat();
            assert_eq!(content(&whole, Packing::Gzip, 0).unwrap(), b"ACGTACGT");
            for cut in [[&text, padding].concat(), [&text, &end, &text, padding].concat()] {
                let error = content(&cut, Packing::Gzip, 0).unwrap_err();
                assert!(error.to_string().contains("truncated"), "{error}");
            }
        }
    }

    #[test]
    fn a_zstd_file_is_cut_only_between_frames() {
        let parts = [SKIPPABLE.to_vec(), frame(300_000, 20), frame(5, 27)];
        let (bytes, first_end) = (parts.concat(), parts[0].len() + parts[1].len());
        for cut in 0..=bytes.len() {
            let ends = [(SKIPPABLE.len(), 0), (first_end, 300_000), (bytes.len(), 300_005)];
            let expected = ends.iter().find(|end| end.0 == cut).map(|end| vec![b'A'; end.1]);
            let found = content(&bytes[..cut], Packing::Zstd, MIB).map_err(|error| error.kind());
            assert!(found == expected.ok_or(ErrorKind::Damaged), "cut at {cut}");
        }
    }

    #[test]
    fn each_zstd_frame_needs_the_smaller_of_its_window_and_its_content() {
        for (length, window_log, needed) in [(MIB, 30, MIB), (5 * MIB, 21, 2 * MIB)] {
            let alone = [SKIPPABLE, &frame(length, window_log)].concat();
            assert_eq!(window_bytes(&file_of(&alone), Packing::Zstd).unwrap(), needed);
            for bytes in [[&frame(5, 20)[..], &alone, &alone].concat(), alone] {
                assert!(content(&bytes, Packing::Zstd, needed).unwrap().len() as u64 >= length);
                let error = content(&bytes, Packing::Zstd, needed - 1).unwrap_err();
                assert_eq!(error.kind(), ErrorKind::Unsupported);
                assert!(error.to_string().ends_with("raise --memory"), "{error}");
            }
        }
        let sized = zstd::bulk::compress(&[7; 1000], 1).unwrap();
        assert_eq!(window_bytes(&file_of(&sized), Packing::Zstd).unwrap(), 1000);
    }

    #[test]
    fn a_failed_read_is_not_called_damage() {
        let directory = File::open("/").unwrap();
        assert!(window_bytes(&directory, Packing::Zstd).is_err());
        for packing in [Packing::Gzip, Packing::Zstd] {
            let error = unpack(&directory, packing, MIB).unwrap().read(&mut [0]).unwrap_err();
            assert_eq!(error.raw_os_error(), Some(libc::EISDIR));
        }
    }
}
