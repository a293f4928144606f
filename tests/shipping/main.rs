//! What an administrator does: moving data in and out, the commands, the service and real clients.

mod bad_input;
mod clients;
mod export;
mod extract;
mod helpers;
mod import;
mod layers;
mod library;
mod output;
mod packed;
mod packs;
mod readers;
mod service;
mod single_files;
mod stats;
#[path = "../support/mod.rs"]
mod support;
mod terminal;
mod unsaved;
