//! Where the parity of a pack lies.

use std::ops::Range;

pub const SECTOR: usize = 4096;
/// The data and recovery sectors of a group are about so many. Their checksums fit in one sector.
const GROUP_SECTORS: u64 = 990;
const LEAST_RECOVERY: u64 = 2;
const TABLES: u64 = 2;

/// Which sectors of a pack are what.
#[derive(Clone, Copy)]
pub struct Layout {
    data_bytes: u64,
    percent: u64,
}

/// The numbers of a group's sectors in the pack.
pub struct Group {
    pub number: u64,
    pub data: Range<u64>,
    pub recovery: Range<u64>,
}

impl Group {
    pub fn tables(&self) -> [u64; 2] {
        [self.recovery.start - 1, self.recovery.end]
    }
}

impl Layout {
    pub fn new(data_bytes: u64, percent: u8) -> Self {
        Self { data_bytes, percent: percent.into() }
    }

    fn data_sectors(self) -> u64 {
        self.data_bytes.div_ceil(SECTOR as u64)
    }

    /// The data sectors of each group but the last.
    pub fn group_size(self) -> u64 {
        GROUP_SECTORS * 100 / (100 + self.percent)
    }

    pub fn groups(self) -> u64 {
        if self.percent == 0 { 0 } else { self.data_sectors().div_ceil(self.group_size()) }
    }

    /// The tables count towards the percentage.
    fn recovery_for(self, data_sectors: u64) -> u64 {
        (data_sectors * self.percent).div_ceil(100).saturating_sub(TABLES).max(LEAST_RECOVERY)
    }

    pub fn group(self, number: u64) -> Group {
        let size = self.group_size();
        let data = number * size..self.data_sectors().min((number + 1) * size);
        let first = self.data_sectors() + number * (self.recovery_for(size) + TABLES) + 1;
        let recovery = first..first + self.recovery_for(data.end - data.start);
        Group { number, data, recovery }
    }

    pub fn length(self) -> u64 {
        match self.groups() {
            0 => self.data_bytes,
            groups => (self.group(groups - 1).recovery.end + 1) * SECTOR as u64,
        }
    }
}
