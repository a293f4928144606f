//! Prints the succinct form of a stream, for people and for tests.

use std::io::{BufWriter, Read, Write};

use super::nodes::{Node, NodeReader};
use super::pruning::pruning_of;
use crate::codec::method::Method;
use crate::error::Result;

/// Prints two lines for each POPPT: `B ` and its bits, then `L ` and its labels.
///
/// A POPPT is printed only once it has been read whole. No text is expanded.
pub fn print_poppts(
    method: Method,
    input: impl Read,
    text_length: u64,
    out: &mut impl Write,
) -> Result<()> {
    let mut nodes = NodeReader::new(pruning_of(method)?, input, text_length, usize::MAX);
    let mut out = BufWriter::new(out);
    let mut bits = String::new();
    let mut labels = Vec::new();
    while let Some(node) = nodes.next_node()? {
        match node {
            Node::Leaf(label) => {
                bits.push('0');
                labels.push(label);
            }
            Node::Internal => bits.push('1'),
            Node::Virtual => {
                write!(out, "B {bits}1\nL")?;
                for label in labels.drain(..) {
                    write!(out, " {label}")?;
                }
                writeln!(out)?;
                bits.clear();
            }
        }
    }
    Ok(out.flush()?)
}
