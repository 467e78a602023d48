// Put in front of every kernel file. It includes nothing, so NVRTC needs no headers.

constexpr int WARP = 32;
constexpr int BLOCK = 256;  // threads, in every kernel
constexpr int WARPS = BLOCK / WARP;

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

__device__ inline float2 times(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// The block's sum, in thread 0, always added in the same order. Every thread must call it, once.
__device__ inline float2 block_sum(float2 value) {
    __shared__ float2 by_warp[WARPS];
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        value.x += __shfl_down_sync(0xffffffffu, value.x, distance);
        value.y += __shfl_down_sync(0xffffffffu, value.y, distance);
    }
    if (threadIdx.x % WARP == 0) by_warp[threadIdx.x / WARP] = value;
    __syncthreads();
    float2 total = make_float2(0.0f, 0.0f);
    if (threadIdx.x == 0) {
        for (int warp = 0; warp < WARPS; warp++) {
            total.x += by_warp[warp].x;
            total.y += by_warp[warp].y;
        }
    }
    return total;
}
