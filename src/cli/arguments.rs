//! Arguments that several subcommands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::codec::Method;
use crate::codec::span::Effort;
use crate::error::{Error, Result};
use crate::store::{Gzip, Settings, Share};

const DEFAULT_RULES: u32 = 1 << 20;
const DEFAULT_VACANCY: f64 = 0.3;
const DEFAULT_INTERVAL: u64 = 8 << 20;

/// A count with an optional K, M, G or T, in powers of 1024.
pub fn size(text: &str) -> Result<u64, String> {
    let (digits, unit) =
        text.split_at(text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "K", "M", "G", "T"].iter().position(|known| {
        ["", "B", "iB"].iter().any(|tail| unit.eq_ignore_ascii_case(&format!("{known}{tail}")))
    });
    let size = digits
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
    size.filter(|&size| i64::try_from(size).is_ok())
        .ok_or_else(|| "expected a whole number, with or without K, M or G".into())
}

pub fn percent(text: &str) -> Result<u8, String> {
    text.parse().map_err(|_| "expected a whole number from 0 to 100".into())
}

fn rule_count(text: &str) -> Result<u32, String> {
    size(text)?.try_into().map_err(|_| "expected fewer than 4G rules".into())
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
enum MethodName {
    /// Spans of earlier text with edits: the smallest and fastest, and the only one that shares
    #[default]
    Span,
    /// The paper's FOLCA, whose memory grows with the input
    Plain,
    /// The paper's frequency counting, with --rules and --vacancy
    Freq,
    /// The paper's lossy counting, with --interval
    Lossy,
    /// The paper's baseline, which starts afresh after each --interval
    Block,
}

#[derive(Args)]
pub struct EffortArguments {
    /// Save the last few percent. Writes take longer, and so do first reads
    #[arg(long)]
    pub best: bool,
}

impl EffortArguments {
    pub fn effort(&self) -> Effort {
        if self.best { Effort::Best } else { Effort::Usual }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
pub struct MethodArguments {
    /// How to compress
    #[arg(long, value_enum, default_value_t)]
    method: MethodName,
    /// freq: the most rules in the dictionary [default: 1M]
    #[arg(long, value_name = "K", value_parser = rule_count)]
    rules: Option<u32>,
    /// freq: the share of the rules that a pruning frees [default: 0.3]
    #[arg(long, value_name = "PERCENT", allow_negative_numbers = true)]
    vacancy: Option<f64>,
    /// lossy and block: the text between prunings [default: 8M]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    interval: Option<u64>,
    /// The paper's methods: the text between the points where a read can start [default: none for
    /// compress; otherwise 1M, or less to fit --memory]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub restart: Option<u64>,
    #[command(flatten)]
    pub effort: EffortArguments,
}

impl MethodArguments {
    pub fn method(&self) -> Result<Method> {
        use MethodName::{Block, Freq, Lossy, Plain, Span};
        let flags = [
            (self.rules.is_some(), self.method == Freq, "--rules belongs to --method freq"),
            (self.vacancy.is_some(), self.method == Freq, "--vacancy belongs to --method freq"),
            (
                self.interval.is_some(),
                matches!(self.method, Lossy | Block),
                "--interval belongs to --method lossy and block",
            ),
            (
                self.restart.is_some(),
                self.method != Span,
                "--restart belongs to --method plain, freq, lossy and block",
            ),
            (self.restart.is_some(), self.restart != Some(0), "--restart must be at least 1"),
            (self.effort.best, self.method == Span, "--best belongs to --method span"),
        ];
        if let Some((.., complaint)) =
            flags.into_iter().find(|&(is_given, is_fitting, _)| is_given && !is_fitting)
        {
            return Err(Error::usage(complaint));
        }
        let interval = self.interval.unwrap_or(DEFAULT_INTERVAL);
        let method = match self.method {
            Span => Method::Span,
            Plain => Method::Plain,
            Freq => Method::Freq {
                rules: self.rules.unwrap_or(DEFAULT_RULES),
                vacancy: self.vacancy.unwrap_or(DEFAULT_VACANCY),
            },
            Lossy => Method::Lossy { interval },
            Block => Method::Block { interval },
        };
        method.validate().map(|()| method)
    }
}

#[derive(Args)]
pub struct CacheArguments {
    /// Where the dictionary is kept between mounts, and where a mount in the background logs
    /// [default: ~/.cache/folcafs]
    #[arg(long, value_name = "DIR", value_hint = clap::ValueHint::DirPath)]
    cache_dir: Option<PathBuf>,
}

impl CacheArguments {
    pub fn directory(&self) -> Option<PathBuf> {
        self.cache_dir
            .as_ref()
            .and_then(|given| std::path::absolute(given).ok())
            .or_else(Settings::usual_cache_directory)
    }
}

#[derive(Args)]
pub struct MemoryArguments {
    /// The most memory to use, at least 64M
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "1G")]
    memory: u64,
    /// Threads that encode, and as many that decode [default: the processors, one for each 128M at most]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl MemoryArguments {
    pub fn settings(&self) -> Settings {
        Settings { memory: self.memory, threads: self.threads, ..Settings::default() }
    }
}

/// How a store is written.
#[derive(Args)]
pub struct StoreArguments {
    #[command(flatten)]
    memory: MemoryArguments,
    /// Which files a new file may draw on
    #[arg(long, value_enum, default_value_t)]
    share: Share,
    /// How to store gzip files. Either way they read back bit for bit
    #[arg(long, value_enum, default_value_t)]
    gzip: Gzip,
    /// Parity against damage, in percent of the stored data; 0 removes it [default: what the store
    /// has, or 3]
    #[arg(long, value_name = "PERCENT", value_parser = percent, allow_negative_numbers = true)]
    parity: Option<u8>,
    #[command(flatten)]
    cache: CacheArguments,
}

impl StoreArguments {
    pub fn settings(&self, method: Option<&MethodArguments>) -> Result<Settings> {
        let Self { share, gzip, parity, .. } = *self;
        let effort = method.map_or(Effort::Usual, |given| given.effort.effort());
        let restart = method.and_then(|given| given.restart);
        let method = method.map_or(Ok(Method::Span), MethodArguments::method)?;
        let settings = Settings {
            method,
            effort,
            restart,
            share,
            gzip,
            parity,
            cache_directory: self.cache.directory(),
            ..self.memory.settings()
        };
        crate::store::Engine::check(&settings).map(|()| settings)
    }
}
