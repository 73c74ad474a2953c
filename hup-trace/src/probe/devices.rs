//! Which descriptors of each process may be terminals. /proc takes a system call for every one.

use std::{fs::File, io::Read};

use foldhash::HashMap;
use hup_trace_common::event::{DEVICE_WORDS, Devices};

use crate::trace::Pid;

const COVERED: u32 = DEVICE_WORDS as u32 * u64::BITS;

/// A walk over all processes, which the kernel makes when it is read. That takes no capability.
pub struct DeviceWalk(pub(super) Option<File>);

impl DeviceWalk {
    /// A process that is left out may have a terminal on any descriptor.
    pub fn read(self) -> HashMap<Pid, Vec<u32>> {
        let mut bytes = Vec::new();
        if let Some(Err(error)) = self.0.map(|mut file| file.read_to_end(&mut bytes)) {
            log::info!("the walk over open devices ended early: {error}");
        }
        let mut found = HashMap::default();
        for process in bytes.chunks_exact(size_of::<Devices>()).map(bytemuck::pod_read_unaligned::<Devices>) {
            if process.table_size <= COVERED {
                let is_device =
                    |descriptor: &u32| process.bits[*descriptor as usize / 64] >> (descriptor % 64) & 1 != 0;
                found.insert(process.pid, (0..process.table_size).filter(is_device).collect());
            }
        }
        found
    }
}
