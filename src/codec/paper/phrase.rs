//! What a decoder knows of the text that a symbol derives: its length, and the text itself if it
//! is short. Most nodes of a parse tree lie near its bottom, and this spares visiting them.

/// The bytes of a phrase. The last one is the length of a short text, or [`LONG`].
pub const PHRASE_BYTES: usize = 16;

/// Marks a phrase that holds only a length, in its first eight bytes.
const LONG: u8 = u8::MAX;

/// The text of a symbol, or just its length.
#[derive(Clone, Copy, Default)]
pub struct Phrase([u8; PHRASE_BYTES]);

impl Phrase {
    /// The phrase of a terminal.
    pub fn of_byte(byte: u8) -> Self {
        Self::tagged(byte.into(), 1)
    }

    /// The phrase of a rule whose children have these phrases. Their lengths must fit a `u64`.
    #[inline]
    pub fn join(self, right: Self) -> Self {
        let length = self.length() + right.length();
        if length >= PHRASE_BYTES as u64 {
            return Self::tagged(length.into(), LONG);
        }
        let text = u128::from_le_bytes(self.0) | u128::from_le_bytes(right.0) << (8 * self.tag());
        Self::tagged(text, length as u8)
    }

    /// The length of the text.
    #[inline]
    pub fn length(self) -> u64 {
        match self.tag() {
            LONG => u128::from_le_bytes(self.0) as u64,
            short => short.into(),
        }
    }

    /// The text, padded to a size that is copied in one move, if it is short.
    #[inline]
    pub fn padded_text(&self) -> Option<&[u8; PHRASE_BYTES]> {
        (self.tag() != LONG).then_some(&self.0)
    }

    #[inline]
    fn tag(self) -> u8 {
        self.0[PHRASE_BYTES - 1]
    }

    #[inline]
    fn tagged(content: u128, tag: u8) -> Self {
        Self((content & (u128::MAX >> 8) | u128::from(tag) << 120).to_le_bytes())
    }
}
