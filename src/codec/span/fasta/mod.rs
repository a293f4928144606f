//! Step 1: the exact split of any bytes into bases and everything around them, and the join back.
//!
//! A *residue* is a byte of a sequence line. It is a base, or else an *oddity*: N, an IUPAC code,
//! a gap. A *paragraph* is a title, which is any lines that are not sequence, and then residues
//! wrapped at one width. The text is the paragraphs in order, cut off at the segment's length.

mod join;
mod shape;
mod spelling;
mod split;
mod titles;

pub use join::Layout;
pub use shape::Shape;
pub use split::split;

/// How the lines of a paragraph end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Ending {
    #[default]
    Lf,
    CrLf,
    Cr,
}

impl Ending {
    const ALL: [Self; 3] = [Self::Lf, Self::CrLf, Self::Cr];

    fn bytes(self) -> &'static [u8] {
        match self {
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
            Self::Cr => b"\r",
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Paragraph {
    titled: bool,
    residues: u32,
    /// At least 1.
    width: u32,
    ending: Ending,
}

/// A run of one residue that is not a base. Letters are kept in upper case.
#[derive(Clone, Copy, Debug, Default)]
struct Oddity {
    start: u32,
    length: u32,
    byte: u8,
}

/// All of a text but its bases.
pub struct Split {
    pub shape: Shape,
    pub base_count: usize,
    spelling: spelling::Switches,
    titles: titles::Writer,
}

impl Split {
    /// The stored spelling and the stored titles. Only the segment's own readers decode these.
    pub fn into_sections(self) -> crate::error::Result<(Vec<u8>, Vec<u8>)> {
        let residues =
            self.shape.paragraphs.iter().map(|paragraph| paragraph.residues as usize).sum();
        Ok((self.spelling.store(residues)?, self.titles.finish()))
    }
}
