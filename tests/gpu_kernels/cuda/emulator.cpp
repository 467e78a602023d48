// Runs a grid on the host. Each thread is a coroutine that runs until it has to wait for others, so a
// missing barrier lets it race ahead as far as it ever could on a GPU.
//
// The kernels are built with the compiler's address and bounds instrumentation, whose callbacks are defined
// here: every load and store must be aligned and fall inside an array that was passed as an argument.
#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <csetjmp>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <unordered_set>
#include <vector>

struct Index { unsigned int x, y, z; };
Index threadIdx, blockIdx, blockDim, gridDim;
extern char __start_shared_memory[] __attribute__((weak)), __stop_shared_memory[] __attribute__((weak));
extern char __ehdr_start[] __attribute__((visibility("hidden"))), _end[] __attribute__((visibility("hidden")));

namespace {
constexpr int WARP = 32, MOST_THREADS = 1024, STACK_BYTES = 32 * 1024, MOST_ARGUMENTS = 64;
enum State { READY, AT_BARRIER, AT_SHUFFLE, DONE };
struct Thread { jmp_buf place; State state; float offered, received; int distance; };

Thread threads[MOST_THREADS];
alignas(64) char stacks[MOST_THREADS][STACK_BYTES];
int created, current;
jmp_buf scheduler;
void (*body)(const double*);
double slots[MOST_ARGUMENTS];
const uintptr_t* arrays;  // begin and end of each
int array_count, last_array;
char fault[200];
// Global memory moves in sectors of 32 bytes. A block fetches each one once, and writes it once.
constexpr int SECTOR_BYTES = 32;
bool counting;
std::unordered_set<uintptr_t> sectors;
long long traffic_bytes;

void wait_as(State state) {
    threads[current].state = state;
    if (!_setjmp(threads[current].place)) _longjmp(scheduler, 1);
}

[[noreturn]] void fail(const char* cause) {
    snprintf(fault, sizeof fault, "%s in block (%u, %u, %u), thread %d", cause, blockIdx.x, blockIdx.y, blockIdx.z, current);
    _longjmp(scheduler, 1);
}

void thread_main() {
    for (;;) {
        wait_as(DONE);
        body(slots);
    }
}

// Contexts only give each thread its stack; jumps, which need no system call, switch between them.
void create(int thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[thread], 0, STACK_BYTES};
    makecontext(&context, thread_main, 0);
    current = thread;
    if (!_setjmp(scheduler)) setcontext(&context);
}

void resume(int thread) {
    current = thread;
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / blockDim.x / blockDim.y};
    if (!_setjmp(scheduler)) _longjmp(threads[thread].place, 1);
}

bool finish_shuffle(int warp) {
    Thread* lanes = threads + warp * WARP;
    if (!std::all_of(lanes, lanes + WARP, [](const Thread& t) { return t.state == AT_SHUFFLE; })) return false;
    for (int lane = 0; lane < WARP; lane++) {
        const int from = lane + lanes[lane].distance;
        lanes[lane].received = lanes[from < WARP ? from : lane].offered;
        lanes[lane].state = READY;
    }
    return true;
}

void run_block(const std::vector<int>& warps, const std::vector<int>& lanes, int count) {
    if (__start_shared_memory) memset(__start_shared_memory, 0xff, __stop_shared_memory - __start_shared_memory);
    for (int t = 0; t < std::max(count, (count + WARP - 1) / WARP * WARP); t++) threads[t].state = t < count ? READY : DONE;
    for (;;) {
        for (int warp : warps) {
            do {
                for (int lane : lanes) {
                    if (threads[warp * WARP + lane].state == READY) resume(warp * WARP + lane);
                    if (fault[0]) return;
                }
            } while (finish_shuffle(warp));
        }
        int waiting = 0, done = 0;
        for (int t = 0; t < count; t++) {
            waiting += threads[t].state == AT_BARRIER;
            done += threads[t].state == DONE;
        }
        if (done == count) return;
        if (waiting != count) {
            snprintf(fault, sizeof fault, "only some threads reached a barrier or shuffle in block %u", blockIdx.x);
            return;
        }
        for (int t = 0; t < count; t++) threads[t].state = READY;
    }
}

inline void check(uintptr_t address, uintptr_t size, uintptr_t alignment, bool is_store) {
    if (address >= reinterpret_cast<uintptr_t>(__ehdr_start) && address < reinterpret_cast<uintptr_t>(_end)) return;
    if (counting) {
        for (uintptr_t at = address / SECTOR_BYTES; at <= (address + size - 1) / SECTOR_BYTES; at++) sectors.insert(2 * at + is_store);
    }
    if (address % alignment) fail("misaligned access");
    for (int i = 0; i < array_count; i++, last_array = last_array + 1 < array_count ? last_array + 1 : 0) {
        if (address >= arrays[2 * last_array] && address + size <= arrays[2 * last_array + 1]) return;
    }
    fail("out-of-bounds access");
}
}  // namespace

void __syncthreads() { wait_as(AT_BARRIER); }

float __shfl_down_sync(unsigned int mask, float value, int distance) {
    if (mask != 0xffffffffu) fail("a partial shuffle mask is not emulated");
    threads[current].offered = value;
    threads[current].distance = distance;
    wait_as(AT_SHUFFLE);
    return threads[current].received;
}

// The hardware's version is good to 2^-21 within half a cycle, and to much less beyond.
void __sincosf(float radians, float* sine, float* cosine) {
    if (std::fabs(radians) > 3.1416f) fail("__sincosf beyond its accurate range");
    *sine = static_cast<int>(std::sin(radians) * 0x1p21f) * 0x1p-21f;
    *cosine = static_cast<int>(std::cos(radians) * 0x1p21f) * 0x1p-21f;
}

#define ACCESS(size)                                                                           \
    void __asan_load##size##_noabort(uintptr_t address) { check(address, size, size, false); } \
    void __asan_store##size##_noabort(uintptr_t address) { check(address, size, size, true); }

extern "C" {
ACCESS(1) ACCESS(2) ACCESS(4) ACCESS(8) ACCESS(16)
void __asan_loadN_noabort(uintptr_t address, uintptr_t size) { check(address, size, 1, false); }
void __asan_storeN_noabort(uintptr_t address, uintptr_t size) { check(address, size, 1, true); }
void __asan_handle_no_return() {}
void __ubsan_handle_out_of_bounds(void*, void*) { fail("out-of-bounds index into a shared or local array"); }

long long traffic() { return traffic_bytes; }  // of the last launch, if it was counted

// Order 0 runs blocks and threads forwards, 1 backwards, and any other shuffles them with that seed.
const char* launch(void (*thread)(const double*), const double* arguments, int argument_count, const uintptr_t* bounds,
                   int bound_count, const unsigned int* shape, int order, int is_counted) {
    counting = is_counted, traffic_bytes = 0;
    gridDim = {shape[0], shape[1], shape[2]};
    blockDim = {shape[3], shape[4], shape[5]};
    const int count = blockDim.x * blockDim.y * blockDim.z;
    if (fault[0]) created = 0;  // the threads were left wherever they stood
    fault[0] = 0;
    while (created < count) create(created++);
    body = thread;
    memcpy(slots, arguments, argument_count * sizeof(double));
    arrays = bounds, array_count = bound_count, last_array = 0;

    std::mt19937 random(order);
    auto sequence = [&](int size) {
        std::vector<int> items(size);
        std::iota(items.begin(), items.end(), 0);
        if (order == 1) std::reverse(items.begin(), items.end());
        if (order > 1) std::shuffle(items.begin(), items.end(), random);
        return items;
    };
    for (unsigned int block : sequence(gridDim.x * gridDim.y * gridDim.z)) {
        blockIdx = {block % gridDim.x, block / gridDim.x % gridDim.y, block / gridDim.x / gridDim.y};
        run_block(sequence((count + WARP - 1) / WARP), sequence(WARP), count);
        traffic_bytes += sectors.size() * SECTOR_BYTES;
        sectors.clear();
        if (fault[0]) break;
    }
    return fault;
}
}
