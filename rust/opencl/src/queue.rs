//! Arrays on a device, and the kernels that work on them, one after another.

use std::collections::VecDeque;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex};

use bytemuck::Pod;
use cme_core::error::Result;
use cme_core::monitor::Monitor;
use opencl3::command_queue::CommandQueue;
use opencl3::error_codes::ClError;
use opencl3::event::Event;
use opencl3::memory::{Buffer, CL_MEM_READ_WRITE, ClMem};
use opencl3::types::CL_BLOCKING;

use crate::device::{Device, failure};

/// Work items in a work group.
pub const GROUP: usize = 64;

/// Launches that the host may be ahead of the device. A few keep the device busy, and more would
/// only delay Ctrl-C.
const AHEAD: usize = 4;

pub struct Array<T>(Buffer<T>);

/// Its arguments are part of it, so only one thread at a time may launch it.
pub struct Kernel(Mutex<opencl3::kernel::Kernel>);

#[derive(Clone, Copy)]
pub enum Argument<'a> {
    Array(&'a dyn ClMem),
    Uint(u32),
    Double(f64),
    Double8([f64; 8]),
}

impl<T> Array<T> {
    pub fn argument(&self) -> Argument<'_> {
        Argument::Array(&self.0)
    }
}

pub struct Queue {
    pub device: Arc<Device>,
    commands: CommandQueue,
    launched: Mutex<VecDeque<Event>>,
}

impl Queue {
    pub fn new(device: Arc<Device>) -> Result<Self> {
        let commands = CommandQueue::create_default(&device.context, 0)
            .map_err(|error| failure(&device.name, error))?;
        Ok(Self { device, commands, launched: Mutex::default() })
    }

    fn worded<T>(&self, outcome: std::result::Result<T, ClError>) -> Result<T> {
        outcome.map_err(|error| failure(&self.device.name, error))
    }

    /// `len` items with arbitrary values.
    pub fn array<T: Pod>(&self, len: usize) -> Result<Array<T>> {
        // SAFETY: the flags ask for no memory of the host's, so the null pointer is not read.
        let buffer = unsafe {
            Buffer::create(&self.device.context, CL_MEM_READ_WRITE, len.max(1), null_mut())
        };
        self.worded(buffer).map(Array)
    }

    pub fn upload<T: Pod>(&self, items: &[T]) -> Result<Array<T>> {
        let mut array = self.array(items.len())?;
        self.write(&mut array, 0, items).map(|()| array)
    }

    /// Overwrites the items from `first` on, once all earlier launches are done.
    pub fn write<T: Pod>(&self, array: &mut Array<T>, first: usize, items: &[T]) -> Result<()> {
        if items.is_empty() {
            return Ok(());
        }
        let offset = first * size_of::<T>();
        // SAFETY: the call blocks until `items` has been read, and the driver checks the range.
        let event = unsafe {
            self.commands.enqueue_write_buffer(&mut array.0, CL_BLOCKING, offset, items, &[])
        };
        self.worded(event).map(drop)
    }

    /// Copies the items from `first` on, once all earlier launches are done.
    pub fn read<T: Pod>(&self, array: &Array<T>, first: usize, items: &mut [T]) -> Result<()> {
        if items.is_empty() {
            return Ok(());
        }
        let offset = first * size_of::<T>();
        // SAFETY: as in `write`, and any bits make a valid `T`.
        let event =
            unsafe { self.commands.enqueue_read_buffer(&array.0, CL_BLOCKING, offset, items, &[]) };
        self.worded(event).map(drop)
    }

    /// Compiles `source`, unless that has been done before.
    pub fn kernel(&self, source: &str, name: &str) -> Result<Kernel> {
        let program = self.device.program(source)?;
        self.worded(opencl3::kernel::Kernel::create(&program, name)).map(Mutex::new).map(Kernel)
    }

    /// Starts `items` work items, or a few more to fill the last work group.
    ///
    /// # Safety
    ///
    /// The arguments must have the types that the kernel declares, and keep its reads and writes
    /// within their arrays. A device may work in the host's memory, and checks no index.
    pub unsafe fn launch(
        &self,
        kernel: &Kernel,
        items: usize,
        arguments: &[Argument],
        monitor: &Monitor,
    ) -> Result<()> {
        monitor.check()?;
        if items == 0 {
            return Ok(());
        }
        let kernel = kernel.0.lock().expect("no holder panics");
        for (index, argument) in (0..).zip(arguments) {
            // SAFETY: the caller vouches for the types.
            self.worded(unsafe {
                match argument {
                    Argument::Array(array) => kernel.set_arg(index, &array.get()),
                    Argument::Uint(value) => kernel.set_arg(index, value),
                    Argument::Double(value) => kernel.set_arg(index, value),
                    Argument::Double8(values) => kernel.set_arg(index, values),
                }
            })?;
        }
        let all = items.next_multiple_of(GROUP);
        // SAFETY: there is one dimension and one size of each kind. The caller vouches for the rest.
        let event = self.worded(unsafe {
            self.commands.enqueue_nd_range_kernel(kernel.get(), 1, null(), &all, &GROUP, &[])
        })?;
        self.worded(self.commands.flush())?;
        let mut launched = self.launched.lock().expect("no holder panics");
        launched.push_back(event);
        let oldest = if launched.len() > AHEAD { launched.pop_front() } else { None };
        oldest.map_or(Ok(()), |event| self.worded(event.wait()))
    }
}

impl Drop for Queue {
    /// After Ctrl-C the process may end at once, and a driver that is still at work would crash.
    fn drop(&mut self) {
        let _ = self.commands.finish();
    }
}
