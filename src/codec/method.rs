//! The compression methods and their parameters: how they are named, checked and stored.

use std::fmt;
use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// The smallest k. Draining the queues takes up to two rules for each level, so a smaller
/// dictionary would be full of nothing else within a few hundred bytes.
const MIN_RULES: u32 = 16;

/// The method byte of the span records of format 1.
pub const SPAN_FORM_1: u8 = 1;
/// The method bytes of the span records that are written now. Their low six bits are flags.
pub const SPAN_FORM_2: RangeInclusive<u8> = 0x40..=0x7f;

/// How text is compressed. Every segment names its own method, so any reader reads them all.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Spans of earlier text, with edits. The smallest and fastest, and the only one that shares
    /// between files.
    #[default]
    Span,
    /// FOLCA, the paper's Algorithm 1. Its dictionary grows with the input.
    Plain,
    /// `FREQ_FOLCA`, the paper's Algorithm 2.
    Freq {
        /// The most rules that the dictionary holds: the paper's k.
        rules: u32,
        /// The percentage of them that a pruning frees: the paper's ε.
        vacancy: f64,
    },
    /// `LOSSY_FOLCA`, the paper's Algorithm 3.
    Lossy {
        /// Bytes of text between prunings: the paper's ℓ.
        interval: u64,
    },
    /// `BLOCK_FOLCA`, which forgets every rule after each interval.
    Block {
        /// Bytes of text in a block: the paper's ℓ.
        interval: u64,
    },
}

impl Method {
    /// The name that `--method` takes.
    #[must_use]
    pub fn name(&self) -> &'static str {
        match self {
            Self::Span => "span",
            Self::Plain => "plain",
            Self::Freq { .. } => "freq",
            Self::Lossy { .. } => "lossy",
            Self::Block { .. } => "block",
        }
    }

    /// Refuses parameters that cannot work, and names their option.
    pub(crate) fn validate(&self) -> Result<()> {
        match *self {
            Self::Freq { rules, .. } if rules < MIN_RULES => Err(Error::usage(format!(
                "--rules {rules} is too small for the queues: the least is {MIN_RULES}"
            ))),
            Self::Freq { vacancy, .. } if !(0.0..=100.0).contains(&vacancy) => {
                Err(Error::usage(format!("--vacancy {vacancy} is not a percentage from 0 to 100")))
            }
            Self::Lossy { interval: 0 } | Self::Block { interval: 0 } => {
                Err(Error::usage("--interval must be at least one byte"))
            }
            Self::Lossy { interval } | Self::Block { interval } if interval >> 63 != 0 => {
                Err(Error::usage("--interval is longer than any file"))
            }
            _ => Ok(()),
        }
    }

    /// Appends the method's byte and its parameters. A span head has several forms, so it brings
    /// its own byte, and nothing is appended for it.
    pub(crate) fn store(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Span => {}
            Self::Plain => out.push(2),
            Self::Freq { rules, vacancy } => {
                out.push(3);
                out.put_number(rules.into());
                out.extend_from_slice(&vacancy.to_le_bytes());
            }
            Self::Lossy { interval } => {
                out.push(4);
                out.put_number(interval);
            }
            Self::Block { interval } => {
                out.push(5);
                out.put_number(interval);
            }
        }
    }

    /// Reads what [`Self::store`] wrote, and moves `bytes` past it. A span head is left whole.
    pub(crate) fn load(bytes: &mut &[u8]) -> Result<Self> {
        if bytes.first().is_some_and(|byte| *byte == SPAN_FORM_1 || SPAN_FORM_2.contains(byte)) {
            return Ok(Self::Span);
        }
        let method = match bytes.take_array()? {
            [2] => Self::Plain,
            [3] => Self::Freq {
                rules: bytes.take_number()?.try_into().map_err(|_| out_of_range())?,
                vacancy: f64::from_le_bytes(bytes.take_array()?),
            },
            [4] => Self::Lossy { interval: bytes.take_number()? },
            [5] => Self::Block { interval: bytes.take_number()? },
            [unknown] => {
                return Err(Error::unsupported(format!("method {unknown} needs a newer version")));
            }
        };
        method.validate().map_err(|_| out_of_range())?;
        Ok(method)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match self {
            Self::Span | Self::Plain => Ok(()),
            Self::Freq { rules, vacancy } => write!(f, " (rules {rules}, vacancy {vacancy}%)"),
            Self::Lossy { interval } | Self::Block { interval } => {
                write!(f, " (interval {interval})")
            }
        }
    }
}

fn out_of_range() -> Error {
    Error::damaged("a parameter of the method is out of range")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    const UNWORKABLE: [(Method, &str); 6] = [
        (Method::Freq { rules: MIN_RULES - 1, vacancy: 0.3 }, "--rules"),
        (Method::Freq { rules: 1000, vacancy: -0.1 }, "--vacancy"),
        (Method::Freq { rules: 1000, vacancy: 100.1 }, "--vacancy"),
        (Method::Freq { rules: 1000, vacancy: f64::NAN }, "--vacancy"),
        (Method::Lossy { interval: 0 }, "--interval"),
        (Method::Block { interval: 0 }, "--interval"),
    ];

    fn stored(method: Method) -> Vec<u8> {
        let mut bytes = Vec::new();
        method.store(&mut bytes);
        bytes
    }

    fn load_failure(mut bytes: &[u8]) -> ErrorKind {
        Method::load(&mut bytes).unwrap_err().kind()
    }

    #[test]
    fn methods_are_stored_as_documented_and_load_only_when_whole() {
        let longest = [5, 255, 255, 255, 255, 255, 255, 255, 255, 127];
        for (method, bytes) in [
            (Method::Plain, &[2][..]),
            (Method::Freq { rules: 300, vacancy: 2.0 }, &[3, 0xac, 2, 0, 0, 0, 0, 0, 0, 0, 0x40]),
            (Method::Lossy { interval: 127 }, &[4, 127]),
            (Method::Block { interval: u64::MAX >> 1 }, &longest),
        ] {
            assert_eq!(stored(method), bytes);
            let followed = [bytes, b"rest"].concat();
            let mut rest = &followed[..];
            assert_eq!(Method::load(&mut rest).unwrap(), method);
            assert_eq!(rest, b"rest");
            for length in 0..bytes.len() {
                assert_eq!(load_failure(&bytes[..length]), ErrorKind::Damaged);
            }
        }
    }

    #[test]
    fn unworkable_parameters_are_misuse_when_given_and_damage_when_stored() {
        for (method, option) in UNWORKABLE {
            let error = method.validate().unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Usage);
            assert!(error.to_string().contains(option), "{error}");
            assert_eq!(load_failure(&stored(method)), ErrorKind::Damaged);
        }
    }

    #[test]
    fn oversized_numbers_are_damage() {
        let rules = [&[3, 255, 255, 255, 255, 31][..], &[0; 8]].concat();
        let interval = [&[4][..], &[255; 9], &[2]].concat();
        let endless = [&[4][..], &[255; 20]].concat();
        for bytes in [rules, interval, endless] {
            assert_eq!(load_failure(&bytes), ErrorKind::Damaged);
        }
    }

    #[test]
    fn a_span_head_keeps_its_method_byte() {
        for byte in SPAN_FORM_2.chain([SPAN_FORM_1]) {
            let mut head = &[byte, 9][..];
            assert_eq!(Method::load(&mut head).unwrap(), Method::Span);
            assert_eq!((head, stored(Method::Span)), (&[byte, 9][..], vec![]));
        }
    }

    #[test]
    fn unknown_methods_are_unsupported() {
        assert_eq!(load_failure(&[0]), ErrorKind::Unsupported);
        assert_eq!(load_failure(&[6]), ErrorKind::Unsupported);
    }

    #[test]
    fn methods_print_with_their_parameters() {
        assert_eq!(Method::Plain.to_string(), "plain");
        assert_eq!(Method::Lossy { interval: 9 }.to_string(), "lossy (interval 9)");
        let freq = Method::Freq { rules: 1000, vacancy: 0.3 };
        assert_eq!(freq.to_string(), "freq (rules 1000, vacancy 0.3%)");
    }
}
