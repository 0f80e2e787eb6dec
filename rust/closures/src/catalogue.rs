//! All methods, and which of them a GPU takes.

use std::sync::Arc;

use cme_core::error::{Result, ensure};
use cme_core::rules::Rule;
use cme_opencl::Device;

use crate::factorwise::Factorwise;
use crate::method::Method;
use crate::{ame, cme, exact, kikuchi, pair, star};

/// A static, as a constant would have its kernels compiled again by each crate that reads it.
pub static METHODS: [&dyn Method; 6] = [
    &Factorwise(cme::Cavity),
    &Factorwise(pair::Pair),
    &star::Star,
    &ame::Ame,
    &kikuchi::Kikuchi,
    &exact::Exact,
];

/// The GPU, if it can take this method and rule.
pub fn open_gpu(method: &dyn Method, rule: Option<Arc<dyn Rule>>) -> Result<Arc<Device>> {
    let able = METHODS.iter().filter(|method| method.runs_on_gpu()).map(|method| method.name());
    ensure!(
        method.runs_on_gpu(),
        "method {:?} does not run on a GPU; use device=\"cpu\", or one of {:?}",
        method.name(),
        Vec::from_iter(able)
    );
    ensure!(
        rule.is_none_or(|rule| rule.drive().is_none()),
        "a GPU takes Glauber, Metropolis and tabulated rules, but no epidemic or focused search; \
         use device=\"cpu\""
    );
    Device::open()
}
