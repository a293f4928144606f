//! Canonical Huffman codes: their bits from their lengths, and their lengths from counts.

pub const LONGEST_CODE: usize = 15;

/// Whether no two symbols would get the same bits. A code may leave bits unused.
pub fn is_prefix_code(lengths: &[u8]) -> bool {
    let shares = lengths.iter().filter(|&&length| length > 0).map(|length| 0x8000_u32 >> length);
    shares.sum::<u32>() <= 0x8000
}

/// Each symbol that has a code, with its length and its bits in the order of the stream.
pub fn codes(lengths: &[u8]) -> impl Iterator<Item = (usize, usize, usize)> {
    let mut counts = [0_usize; LONGEST_CODE + 1];
    for &length in lengths {
        counts[usize::from(length)] += 1;
    }
    let mut next = [0; LONGEST_CODE + 1];
    for length in 1..LONGEST_CODE {
        next[length + 1] = 2 * (next[length] + counts[length]);
    }
    lengths.iter().enumerate().filter(|(_, length)| **length > 0).map(move |(symbol, &length)| {
        let length = usize::from(length);
        let bits = (next[length] as u16).reverse_bits() >> (16 - length);
        next[length] += 1;
        (symbol, length, usize::from(bits))
    })
}

/// Finds what the next bits stand for. Short codes take one look-up among `N`.
pub struct Table<T, const N: usize> {
    short: [Option<T>; N],
    /// Mask, bits and meaning. A long code is a rare one, so a list will do.
    long: Vec<(u16, u16, T)>,
}

impl<T: Copy, const N: usize> Table<T, N> {
    /// `meaning` takes a symbol and the length of its code.
    pub fn new(lengths: &[u8], meaning: impl Fn(usize, usize) -> Option<T>) -> Self {
        let mut table = Self { short: [None; N], long: Vec::new() };
        for (symbol, length, bits) in codes(lengths) {
            let meaning = meaning(symbol, length);
            if 1 << length <= N {
                table.short[bits..].iter_mut().step_by(1 << length).for_each(|it| *it = meaning);
            } else {
                table.long.extend(meaning.map(|it| ((1 << length) - 1, bits as u16, it)));
            }
        }
        table.long.sort_by_key(|&(mask, ..)| mask);
        table
    }

    #[inline]
    pub fn get(&self, bits: u64) -> Option<T> {
        self.short[bits as usize % N].or_else(|| self.get_long(bits as u16))
    }

    #[cold]
    fn get_long(&self, next: u16) -> Option<T> {
        self.long.iter().find(|&&(mask, bits, _)| next & mask == bits).map(|&(.., it)| it)
    }
}

/// A binary heap of nodes, each with its weight and height. It breaks ties as zlib's does.
struct Heap(Vec<((u32, u8), usize)>);

impl Heap {
    fn sift(&mut self, mut at: usize) {
        let nodes = &mut self.0;
        while 2 * at + 1 < nodes.len() {
            let mut child = 2 * at + 1;
            child += usize::from(nodes.get(child + 1).is_some_and(|it| it.0 <= nodes[child].0));
            if nodes[at].0 <= nodes[child].0 {
                break;
            }
            nodes.swap(at, child);
            at = child;
        }
    }
}

/// The lengths that zlib and gzip give to symbols with these counts, none above `limit`.
pub fn lengths_for(counts: &[u32], limit: usize) -> Vec<u8> {
    let used = counts.iter().enumerate().filter(|(_, count)| **count > 0);
    let mut heap = Heap(used.map(|(symbol, &count)| ((count, 0), symbol)).collect());
    while heap.0.len() < 2 {
        let after = heap.0.last().map_or(0, |&(_, symbol)| symbol + 1);
        heap.0.push(((1, 0), if after <= 2 { after } else { 0 }));
    }
    (0..heap.0.len() / 2).rev().for_each(|at| heap.sift(at));

    // Nodes with their parents, lightest first. Inner nodes are numbered after the symbols.
    let mut joined = Vec::with_capacity(2 * heap.0.len());
    for parent in counts.len()..counts.len() + heap.0.len() - 1 {
        let (first, first_node) = heap.0.swap_remove(0);
        heap.sift(0);
        let (second, second_node) = heap.0[0];
        joined.extend([(first_node, parent), (second_node, parent)]);
        heap.0[0] = ((first.0 + second.0, first.1.max(second.1) + 1), parent);
        heap.sift(0);
    }

    let mut lengths = vec![0_u8; 2 * counts.len()];
    let mut too_deep = 0_usize;
    let mut leaves_at = [0_usize; LONGEST_CODE + 1];
    for &(node, parent) in joined.iter().rev() {
        too_deep += usize::from(usize::from(lengths[parent]) == limit);
        lengths[node] = (lengths[parent] + 1).min(limit as u8);
        leaves_at[usize::from(lengths[node])] += usize::from(node < counts.len());
    }
    lengths.truncate(counts.len());
    if too_deep > 0 {
        for _ in 0..too_deep.div_ceil(2) {
            let Some(depth) = (1..limit).rfind(|&depth| leaves_at[depth] > 0) else { break };
            leaves_at[depth] -= 1;
            leaves_at[depth + 1] += 2;
            leaves_at[limit] -= 1;
        }
        let leaves = joined.iter().filter(|(node, _)| *node < counts.len());
        let depths = (1..=limit).rev().flat_map(|it| std::iter::repeat_n(it as u8, leaves_at[it]));
        leaves.zip(depths).for_each(|(&(leaf, _), depth)| lengths[leaf] = depth);
    }
    lengths
}
