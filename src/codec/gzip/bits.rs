//! Deflate's order of bits: the lowest bit of each byte comes first.

/// The `N` bytes from `at` on. Those past the end are zero.
#[inline]
pub fn padded<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    #[cold]
    fn near_the_end<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
        std::array::from_fn(|index| bytes.get(at + index).copied().unwrap_or(0))
    }
    match bytes.get(at..at + N).and_then(<[u8]>::first_chunk) {
        Some(chunk) => *chunk,
        None => near_the_end(bytes, at),
    }
}

/// A position in bytes that go on as zeros, so that a caller may check for the end afterwards.
#[derive(Clone, Copy)]
pub struct BitReader<'a> {
    pub bytes: &'a [u8],
    pub position: usize,
}

impl BitReader<'_> {
    /// The next 57 bits or more.
    #[inline]
    pub fn peek(&self) -> u64 {
        u64::from_le_bytes(padded(self.bytes, self.position / 8)) >> (self.position % 8)
    }

    pub fn take(&mut self, count: usize) -> usize {
        let value = self.peek() & ((1 << count) - 1);
        self.position += count;
        value as usize
    }

    pub fn is_past_end(&self) -> bool {
        self.position > 8 * self.bytes.len()
    }
}

/// Fills a fixed number of bytes. Bits beyond them are counted and dropped.
pub struct BitWriter {
    bytes: Vec<u8>,
    position: usize,
    /// The bits of the byte that is not full yet.
    partial: u64,
}

impl BitWriter {
    pub fn new(capacity: usize) -> Self {
        Self { bytes: vec![0; capacity + size_of::<u64>()], position: 0, partial: 0 }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// `value` has `count` bits, which are 56 at most.
    #[inline]
    pub fn put(&mut self, count: usize, value: u64) {
        let (at, used) = (self.position / 8, self.position % 8);
        let word = self.partial | value << used;
        if let Some(place) = self.bytes.get_mut(at..at + 8) {
            place.copy_from_slice(&word.to_le_bytes());
        }
        self.partial = word >> ((used + count) & !7);
        self.position += count;
    }

    /// Whether `reader` goes on with the bits that were written.
    pub fn is_next_in(&self, mut reader: BitReader) -> bool {
        let mut own = BitReader { bytes: &self.bytes, position: 0 };
        (0..self.position).step_by(32).all(|done| {
            let count = (self.position - done).min(32);
            own.take(count) == reader.take(count)
        })
    }

    /// The bytes, if exactly all of them were written.
    pub fn finish(mut self) -> Option<Vec<u8>> {
        self.bytes.truncate(self.bytes.len() - size_of::<u64>());
        (self.position == 8 * self.bytes.len()).then_some(self.bytes)
    }
}
