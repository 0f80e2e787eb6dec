//! Finds the device, and keeps what has been compiled for it.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use cme_core::error::{Error, Result, ensure};
use opencl3::context::Context;
use opencl3::device::{CL_DEVICE_TYPE_ALL, CL_DEVICE_TYPE_GPU, Device as Handle};
use opencl3::error_codes::{
    CL_MEM_OBJECT_ALLOCATION_FAILURE, CL_OUT_OF_HOST_MEMORY, CL_OUT_OF_RESOURCES, ClError,
};
use opencl3::platform::get_platforms;
use opencl3::program::Program;

/// Picks any OpenCL device by a part of its name.
const VARIABLE: &str = "CME_RS_DEVICE";

/// How many compiled programs a device keeps.
const PROGRAMS: usize = 32;

const USE_CPU: &str = "use device=\"cpu\"";

/// The process that started the driver, or 0.
static OWNER: AtomicU32 = AtomicU32::new(0);

/// Devices stay open, as opening one and compiling for it take far longer than a small run.
static OPENED: Mutex<Vec<Arc<Device>>> = Mutex::new(Vec::new());

pub struct Device {
    pub name: String,
    /// Whether its memory is the host's.
    pub shares_memory: bool,
    memory: f64,
    largest_array: f64,
    pub(crate) context: Context,
    /// With their sources. The last was used last.
    programs: Mutex<Vec<(String, Arc<Program>)>>,
}

impl Device {
    /// The first GPU with double precision, or the device that [`VARIABLE`] names.
    pub fn open() -> Result<Arc<Self>> {
        let handle = choose(installed()?)?;
        let mut opened = OPENED.lock().expect("no holder panics");
        if let Some(known) = opened.iter().find(|known| known.context.devices() == [handle.id()]) {
            return Ok(known.clone());
        }
        let name = name_of(&handle);
        let failure = |error| failure(&name, error);
        let device = Arc::new(Self {
            shares_memory: handle.host_unified_memory().unwrap_or(false),
            memory: handle.global_mem_size().map_err(failure)? as f64,
            largest_array: handle.max_mem_alloc_size().map_err(failure)? as f64,
            context: Context::from_device(&handle).map_err(failure)?,
            programs: Mutex::default(),
            name,
        });
        opened.push(device.clone());
        Ok(device)
    }

    /// Refuses a need of `total` bytes, with `largest` of them in one array, that it cannot meet.
    pub fn afford(&self, total: f64, largest: f64) -> Result<()> {
        let needs = [(total, self.memory, ""), (largest, self.largest_array, " in one array")];
        for (needed, limit, how) in needs {
            ensure!(
                needed <= limit,
                "this run needs {:.2} GB of memory{how} on the device {:?}, which offers {:.2} GB; \
                 {USE_CPU}, or a smaller model",
                needed / 1e9,
                self.name,
                limit / 1e9
            );
        }
        Ok(())
    }

    pub(crate) fn program(&self, source: &str) -> Result<Arc<Program>> {
        let mut programs = self.programs.lock().expect("no holder panics");
        let program = match programs.iter().position(|(known, _)| known == source) {
            Some(place) => programs.remove(place).1,
            None => Program::create_and_build_from_source(&self.context, source, "-w")
                .map(Arc::new)
                .map_err(|log| {
                    Error::Invalid(format!(
                        "the driver of {:?} could not compile the equations; update it, or \
                         {USE_CPU}. It said: {log}",
                        self.name
                    ))
                })?,
        };
        if programs.len() == PROGRAMS {
            programs.remove(0);
        }
        programs.push((source.into(), program.clone()));
        Ok(program)
    }
}

/// Words an error of the driver.
pub(crate) fn failure(name: &str, error: ClError) -> Error {
    Error::Invalid(match error.0 {
        CL_MEM_OBJECT_ALLOCATION_FAILURE | CL_OUT_OF_RESOURCES | CL_OUT_OF_HOST_MEMORY => format!(
            "the device {name:?} ran out of memory ({error}); close other programs that use it, \
             or {USE_CPU}"
        ),
        _ => format!("the driver of {name:?} failed with {error}; update it, or {USE_CPU}"),
    })
}

fn name_of(handle: &Handle) -> String {
    handle.name().unwrap_or_default().trim().into()
}

/// The devices of all drivers.
fn installed() -> Result<Vec<Handle>> {
    // A driver's threads do not survive a fork, so any call to it could hang.
    ensure!(
        [0, std::process::id()].contains(&OWNER.load(Relaxed)),
        "this process was forked from one that had used the GPU, and OpenCL drivers do not survive \
         that; start processes with multiprocessing's \"spawn\" method, or {USE_CPU}"
    );
    let platforms = get_platforms().unwrap_or_default();
    ensure!(
        !platforms.is_empty(),
        "device=\"gpu\" needs an OpenCL driver, and none was found; install the one of your GPU's \
         vendor and the OpenCL loader (on Debian, ocl-icd-libopencl1), or {USE_CPU}"
    );
    OWNER.store(std::process::id(), Relaxed);
    let of_each = platforms.iter().flat_map(|platform| platform.get_devices(CL_DEVICE_TYPE_ALL));
    Ok(of_each.flatten().map(Handle::new).collect())
}

fn choose(mut handles: Vec<Handle>) -> Result<Handle> {
    handles.retain(|handle| handle.double_fp_config().is_ok_and(|features| features != 0));
    let part = std::env::var(VARIABLE).unwrap_or_default();
    let fits = |handle: &&Handle| match part.trim() {
        "" => handle.dev_type().is_ok_and(|kind| kind & CL_DEVICE_TYPE_GPU != 0),
        part => name_of(handle).to_lowercase().contains(&part.to_lowercase()),
    };
    if let Some(&handle) = handles.iter().find(fits) {
        return Ok(handle);
    }
    let problem = match part.trim() {
        "" => "OpenCL finds no GPU with double precision".into(),
        part => format!("no OpenCL device with double precision has {part:?} in its name"),
    };
    let names: Vec<String> = handles.iter().map(name_of).collect();
    Err(Error::Invalid(if names.is_empty() {
        format!("{problem}; install the OpenCL driver of a GPU that has it, or {USE_CPU}")
    } else {
        format!("{problem}; set {VARIABLE} to a part of one of {names:?}, or {USE_CPU}")
    }))
}
