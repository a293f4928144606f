//! Files behind `http://`, `https://` and `s3://` URLs, as bytes that can be read at any offset.
//!
//! Read from the top: `file` cuts a file into cached chunks and chooses which to fetch, `server`
//! asks for one range and judges the answer, and `http` sends a request and tries it again. `s3`
//! says where a bucket is and signs for it, with the keys that `aws` finds.
//!
//! Every call blocks, and no failure here counts as damage to the file.

mod aws;
mod file;
mod http;
mod s3;
mod server;

pub use file::Network;
