//! A stretch's reconstruction: what rebuilds its bytes from its text.

use super::bits::{BitReader, BitWriter};
use super::code::{Code, Counts};
use super::framing::{Framing, Spelling};
use super::header::BlockHeader;
use super::inflate::{Block, Coding, Inflated, Inflater, Run};
use super::limits::{MAX_PIECE_TEXT, PIECE};
use super::outline::Outline;
use super::token::Token;
use super::writers::{Predictor, Writer};
use crate::codec::entropy::range::{Coder, Decoder, Encoder};
use crate::error::{Error, Result};

/// More than any dynamic block's header takes: 316 lengths of seven bits, and the precode.
const LONGEST_BLOCK_HEADER: usize = 512;

/// A stretch that can be rebuilt.
pub struct Modelled {
    pub reconstruction: Vec<u8>,
    /// All that the reconstruction needs, and [`Inflated::end`].
    pub text: Vec<u8>,
    pub end: u64,
    pub writer: Writer,
}

/// The reconstruction for `bytes`, which inflated to `stretch`, if there is one that gives exactly them.
pub fn model(
    bytes: &[u8],
    mut stretch: Inflated,
    likely: Option<Writer>,
    predictor: &mut Predictor,
) -> Option<Modelled> {
    let outline = Outline::find(&stretch, likely, predictor)?;
    let unused = stretch.text.len() - outline.text_length();
    let text = &stretch.text[unused..];
    let mut encoder = Encoder::default();
    outline.code(&mut encoder, text.len()).ok()?;
    assemble(&mut encoder, &outline, text, &stretch.tokens, bytes.len(), (bytes, &stretch.runs))
        .ok()?;
    let reconstruction = encoder.finish();

    // The check reads the reconstruction as a reader does. It only spares itself a second prediction, which
    // takes most of the time, and from the same outline and text would give the same tokens.
    let mut decoder = Decoder::new(&reconstruction);
    let read =
        Outline::default().code(&mut decoder, text.len()).ok().filter(|it| *it == outline)?;
    let rebuilt =
        assemble(&mut decoder, &read, text, &stretch.tokens, bytes.len(), (&[], &[])).ok()?;
    if rebuilt.bytes != bytes {
        return None;
    }
    stretch.text.drain(..unused);
    Some(Modelled { reconstruction, text: stretch.text, end: stretch.end, writer: outline.writer })
}

/// A stretch's bytes. Its record's checksum has yet to vouch for them.
pub struct Rebuilt {
    pub bytes: Vec<u8>,
    pub writer: Writer,
    /// The block of the last run, and the bit after that run.
    last: (Block, usize),
}

impl Rebuilt {
    /// The inflater as it was after this stretch, given the text up to there.
    pub fn inflater(&self, text: &[u8]) -> Inflater {
        Inflater::resume(&self.last.0, text, &self.bytes, self.last.1)
    }
}

/// Rebuilds a stretch of `length` bytes.
pub fn rebuild(
    reconstruction: &[u8],
    text: &[u8],
    length: usize,
    predictor: &mut Predictor,
) -> Result<Rebuilt> {
    if length > PIECE || text.len() > MAX_PIECE_TEXT {
        return Err(Error::damaged("a gzip piece is too long"));
    }
    let mut decoder = Decoder::new(reconstruction);
    let outline = Outline::default().code(&mut decoder, text.len())?;
    let tokens = outline.tokens(text, predictor)?;
    assemble(&mut decoder, &outline, text, &tokens, length, (&[], &[]))
}

/// How the header before `run` is spelt in `bytes`, and where it starts.
fn spelling(bytes: &[u8], run: &Run, code: &Code) -> Option<(usize, Spelling)> {
    let (start, precode) = run.header.as_ref()?;
    let is_joined = [false, true].into_iter().find(|&is_joined| {
        let mut out = BitWriter::new(LONGEST_BLOCK_HEADER);
        BlockHeader::new(code, is_joined).write(precode, &mut out);
        start + out.position() == run.bits.start
            && out.is_next_in(BitReader { bytes, position: *start })
    })?;
    Some((*start, Spelling { is_joined, precode: precode.clone() }))
}

/// Puts a stretch together while its framing is written or read. A reader has no `original`.
fn assemble(
    coder: &mut impl Coder,
    outline: &Outline,
    text: &[u8],
    mut tokens: &[Token],
    length: usize,
    original: (&[u8], &[Run]),
) -> Result<Rebuilt> {
    let mut framing = Framing::default();
    let mut out = BitWriter::new(length);
    let mut member_start = 0;
    let mut last = None;
    for (index, run) in outline.runs.iter().enumerate() {
        let given = original.1.get(index);
        let own_text = &text[run.text.clone()];
        let mut left = if run.has_tokens { own_text.len() } else { 0 };
        let is_inside =
            |token: &&Token| left.checked_sub(token.length()).map(|it| left = it).is_some();
        let own_tokens;
        (own_tokens, tokens) = tokens.split_at(tokens.iter().take_while(is_inside).count());

        let counts = run.has_tokens.then(|| Counts::new(own_tokens, own_text));
        let block = framing.block(coder, counts.as_ref(), given.map(|run| &run.block));
        let mut gap_end = given.map_or(0, |run| run.bits.start);
        let mut header = None;
        if let Coding::Dynamic(code) = &block.coding {
            let spelt = given.and_then(|run| spelling(original.0, run, code));
            gap_end = spelt.as_ref().map_or(gap_end, |(start, _)| *start);
            header = framing.header(coder, code, spelt.as_ref().map(|(_, spelling)| spelling));
        }
        framing.gap(coder, original.0, gap_end, &mut out)?;
        if let Some((header, precode)) = header {
            header.write(&precode, &mut out);
        }
        match &block.coding {
            Coding::Stored(_) => own_text.iter().for_each(|&byte| out.put(8, byte.into())),
            Coding::Fixed => Code::fixed().write(own_tokens, own_text, block.is_closed, &mut out),
            Coding::Dynamic(code) => code.write(own_tokens, own_text, block.is_closed, &mut out),
        }
        if block.is_last && block.is_closed {
            framing.expect_trailer(&text[member_start..run.text.end]);
            member_start = run.text.end;
        }
        last = Some((block, out.position()));
    }
    framing.gap(coder, original.0, 8 * length, &mut out)?;
    let rebuilt =
        out.finish().zip(last).map(|(bytes, last)| Rebuilt { bytes, writer: outline.writer, last });
    rebuilt.ok_or_else(|| Error::damaged("a gzip piece comes out at another length"))
}
