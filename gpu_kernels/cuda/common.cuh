// Put in front of every kernel file. It includes nothing, so NVRTC needs no headers.

constexpr int WARP = 32;
constexpr int BLOCK = 256;  // threads, in every kernel
[[maybe_unused]] constexpr int WARPS = BLOCK / WARP;
#define BOUNDS __launch_bounds__(BLOCK, 2)  // with room for two blocks, the compiler does not spill to make room for more

// Phases are 64-bit fixed point: one cycle is 2^64, so whole cycles drop out by overflow.
__device__ inline unsigned long long fixed_point(double cycles) {
    return static_cast<unsigned long long>(static_cast<long long>((cycles - rint(cycles)) * 0x1p62)) << 2;
}

// For angles within half a cycle, where the hardware's sine and cosine are good to 2^-21.
__device__ inline float2 phasor(float cycles) {
    float2 z;
    __sincosf(6.283185307f * cycles, &z.y, &z.x);
    return z;
}

__device__ inline float2 phasor(unsigned long long phase) {
    return phasor(static_cast<float>(static_cast<int>(phase >> 32)) * 0x1p-32f);
}

__device__ inline float2 plus(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }

__device__ inline float2 minus(float2 a, float2 b) { return make_float2(a.x - b.x, a.y - b.y); }

__device__ inline float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// The warp's sum, in its first lane, always added in the same order.
__device__ inline float2 warp_sum(float2 value) {
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        value.x += __shfl_down_sync(0xffffffffu, value.x, distance);
        value.y += __shfl_down_sync(0xffffffffu, value.y, distance);
    }
    return value;
}

// One stream of a batch, as a row of 64-bit integers. Samples are counted through its frames.
struct Stream {
    long long first_byte;    // where its share of the packed bytes begins, and the samples that they hold
    long long first_sample;
    long long end_sample;
    long long lead;
    long long frame_samples;
    long long first_frame;   // where its frame 0 would be in the running count of bad frames
    long long length;        // of a segment
    long long sample_bits;
    long long sign_flip;
    long long first_bin;     // where its spectra begin
    long long bins;          // from one spectrum to the next
};

__device__ inline const Stream& stream_of(const long long* streams, int number) {
    return reinterpret_cast<const Stream*>(streams)[number];
}
