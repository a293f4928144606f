//! Keys and values as bytes.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use rustix::fs::Timespec;

use crate::ids::{Address, FileKey, FileNumber, RecordOffset, StableId};

/// The bytes of unsigned numbers, names and paths sort as those do, and so do those of options, tuples
/// and structs of them. No value's bytes are the start of another's.
pub trait Compact {
    fn put(&self, bytes: &mut Vec<u8>);

    /// Consumes what [`Self::put`] wrote.
    fn take(bytes: &mut &[u8]) -> Self
    where
        Self: Sized;

    fn to_compact(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(64);
        self.put(&mut bytes);
        bytes
    }
}

/// Implements [`Compact`] for a struct. A map saves the bytes at the start of a value that its
/// neighbour has too, so the fields that seldom differ should come first.
macro_rules! compact_fields {
    ($name:ty { $($field:tt),+ }) => {
        impl $crate::compact::Compact for $name {
            fn put(&self, bytes: &mut Vec<u8>) {
                $($crate::compact::Compact::put(&self.$field, bytes);)+
            }

            #[allow(clippy::init_numbered_fields)]
            fn take(bytes: &mut &[u8]) -> Self {
                Self { $($field: $crate::compact::Compact::take(bytes)),+ }
            }
        }
    };
}
pub(crate) use compact_fields;

compact_fields!(FileNumber { 0 });
compact_fields!(StableId { 0 });
compact_fields!(FileKey { 0 });
compact_fields!(RecordOffset { 0 });
compact_fields!(Address { file, offset });
compact_fields!(Timespec { tv_sec, tv_nsec });
compact_fields!(Range<u64> { start, end });

impl Compact for u8 {
    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.push(*self);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let first = bytes[0];
        *bytes = &bytes[1..];
        first
    }
}

/// A smaller number is its own byte. Any other is this plus a count, and that many bytes plus one.
const FIRST_LONG: u8 = u8::MAX - 7;

impl Compact for u64 {
    fn put(&self, bytes: &mut Vec<u8>) {
        if *self < FIRST_LONG.into() {
            return bytes.push(*self as u8);
        }
        let zeros = self.leading_zeros() as u8 / 8;
        bytes.push(u8::MAX - zeros);
        bytes.extend_from_slice(&self.to_be_bytes()[zeros.into()..]);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let first = u8::take(bytes);
        if first < FIRST_LONG {
            return first.into();
        }
        let mut number = 0;
        for _ in FIRST_LONG..=first {
            number = number << 8 | Self::from(u8::take(bytes));
        }
        number
    }
}

macro_rules! compact_as_u64 {
    ($($number:ty),+) => {$(
        impl Compact for $number {
            #[allow(clippy::cast_lossless)]
            fn put(&self, bytes: &mut Vec<u8>) {
                (*self as u64).put(bytes);
            }

            fn take(bytes: &mut &[u8]) -> Self {
                u64::take(bytes) as Self
            }
        }
    )+};
}
compact_as_u64!(u32, usize, i64);

impl Compact for bool {
    fn put(&self, bytes: &mut Vec<u8>) {
        bytes.push((*self).into());
    }

    fn take(bytes: &mut &[u8]) -> Self {
        u8::take(bytes) == 1
    }
}

impl Compact for () {
    fn put(&self, _: &mut Vec<u8>) {}

    fn take(_: &mut &[u8]) -> Self {}
}

impl<A: Compact, B: Compact> Compact for (A, B) {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.0.put(bytes);
        self.1.put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        (A::take(bytes), B::take(bytes))
    }
}

impl<T: Compact> Compact for Option<T> {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.is_some().put(bytes);
        if let Some(value) = self {
            value.put(bytes);
        }
    }

    fn take(bytes: &mut &[u8]) -> Self {
        bool::take(bytes).then(|| T::take(bytes))
    }
}

impl<T: Compact> Compact for Vec<T> {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.len().put(bytes);
        for item in self {
            item.put(bytes);
        }
    }

    fn take(bytes: &mut &[u8]) -> Self {
        (0..usize::take(bytes)).map(|_| T::take(bytes)).collect()
    }
}

impl<T: Compact + Copy + Ord> Compact for BTreeSet<T> {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.iter().copied().collect::<Vec<_>>().put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        Vec::take(bytes).into_iter().collect()
    }
}

impl Compact for String {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.as_bytes().to_vec().put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        Self::from_utf8_lossy(&Vec::take(bytes)).into_owned()
    }
}

impl<T: Compact, const N: usize> Compact for [T; N] {
    fn put(&self, bytes: &mut Vec<u8>) {
        for item in self {
            item.put(bytes);
        }
    }

    fn take(bytes: &mut &[u8]) -> Self {
        std::array::from_fn(|_| T::take(bytes))
    }
}

/// The bytes that end a name or a path, stand for a path's slash, and go before any of these three.
const END: u8 = 0;
const SLASH: u8 = 1;
const ESCAPE: u8 = 2;

fn put_text(text: &OsStr, is_path: bool, bytes: &mut Vec<u8>) {
    for &byte in text.as_bytes() {
        match byte {
            b'/' if is_path => bytes.push(SLASH),
            ..=ESCAPE => bytes.extend([ESCAPE, byte]),
            _ => bytes.push(byte),
        }
    }
    bytes.push(END);
}

impl Compact for OsString {
    fn put(&self, bytes: &mut Vec<u8>) {
        put_text(self, false, bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let mut text = Vec::with_capacity(64);
        loop {
            text.push(match u8::take(bytes) {
                END => return Self::from_vec(text),
                SLASH => b'/',
                ESCAPE => u8::take(bytes),
                byte => byte,
            });
        }
    }
}

/// Paths that are spelled differently are different keys, as `a/b` and `a//b` are.
impl Compact for Path {
    fn put(&self, bytes: &mut Vec<u8>) {
        put_text(self.as_os_str(), true, bytes);
    }
}

impl Compact for PathBuf {
    fn put(&self, bytes: &mut Vec<u8>) {
        self.as_path().put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        OsString::take(bytes).into()
    }
}

impl Compact for Box<Path> {
    fn put(&self, bytes: &mut Vec<u8>) {
        (**self).put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        PathBuf::take(bytes).into()
    }
}
