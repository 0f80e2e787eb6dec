// What differs between a job that a work item does alone, and one that a team does. See mod.rs.

#pragma OPENCL EXTENSION cl_khr_fp64 : enable
// A fused multiply-add would round a flux and its reverse differently, and they would not cancel.
#pragma OPENCL FP_CONTRACT OFF

#define INLINE __attribute__((always_inline))

// Factors, or states of spins, in one block.
#define WIDE 8

#if IN_TEAMS

// A team shares out a loop. The same index always falls to the same item, so two loops over the same
// slots need no barrier between them.
#define EACH(index, count) for (uint index = get_local_id(0); index < (count); index += get_local_size(0))
#define ROOM global double *

#define TEAM_PARAMETERS \
    uint job_count, global const uint *jobs, global const uint *tapes, global const uint *room_starts, \
    global double *rooms

#else

// Once the loops are unrolled, the room can stay in registers.
#define EACH(index, count) _Pragma("unroll") for (uint index = 0; index < (count); index++)
#define ROOM double *

#endif
