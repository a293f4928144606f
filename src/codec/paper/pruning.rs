//! Which pruning each of the paper's methods stands for.

use crate::codec::method::Method;
use crate::error::{Error, Result};
use crate::folca::pruning::Pruning;

pub fn pruning_of(method: Method) -> Result<Pruning> {
    method.validate()?;
    match method {
        Method::Span => Err(Error::usage("the span method has no POPPTs in the paper's form")),
        Method::Plain => Ok(Pruning::Never),
        Method::Freq { rules, vacancy } => Ok(Pruning::Frequency { rules, vacancy }),
        Method::Lossy { interval } => Ok(Pruning::Lossy { interval }),
        Method::Block { interval } => Ok(Pruning::Block { interval }),
    }
}
