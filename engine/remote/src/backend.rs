//! What this crate asks of any shared cache, beyond what the engine does.

use odin_engine::step::distributed::{SharedCache, Trouble};
use odin_engine::store::Digest;

use crate::health::{Ailment, Offer, Purpose};

pub(crate) trait Backend: SharedCache {
    /// Forgets that the server was down and asks it anew.
    fn probe(&self) -> Result<Offer, Ailment>;

    /// [`SharedCache::find`], for reading or for prefetching.
    fn find_for(
        &self,
        purpose: Purpose,
        key: Digest,
        accept: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Result<(), Trouble>;
}
