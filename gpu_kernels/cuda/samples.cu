// The kernels that read packed samples. Compiled for each BITS and IS_COMPLEX.
// Neighbouring threads take neighbouring samples, so a warp reads one short run of words.

constexpr int UNPACK_SAMPLES = 8;  // for each thread
constexpr int TONE_SPAN = 64;      // segments for each block

// Codes of up to four bits are looked up; the table is copied to shared memory first.
__device__ inline const float* share_levels(const float* levels) {
    __shared__ float table[16];
    if (BITS <= 4) {
        if (threadIdx.x < 16) table[threadIdx.x] = levels[threadIdx.x];
        __syncthreads();
    }
    return table;
}

__device__ inline float level(unsigned int code, const float* table, int sign_flip) {
    constexpr unsigned int TOP = (1u << BITS) - 1;
    return BITS <= 4 ? table[code & TOP & 15] : static_cast<float>((code & TOP) ^ sign_flip) - 0.5f * TOP;
}

// The sample at `bit`, times the mixer. `sign` is -1 to conjugate it first.
__device__ inline float2 mixed(
    const unsigned int* words, long long bit, const float* table, int sign_flip, float sign,
    unsigned long long phase) {
    const unsigned int code = words[bit >> 5] >> (bit & 31);
    const float real = level(code, table, sign_flip);
    const float2 mixer = phasor(phase);
    if (!IS_COMPLEX) return make_float2(real * mixer.x, real * mixer.y);
    return times(make_float2(real, sign * level(code >> BITS, table, sign_flip)), mixer);
}

__device__ inline float hann(int n, int length) {
    return 0.5f + 0.5f * phasor(__fdividef(n + 0.5f, length) - 0.5f).x;
}

// Unpacks one channel with fringe rotation, as [segment, sample], ready for the transform.
extern "C" __global__ void __launch_bounds__(BLOCK) unpack_rotate(
    const unsigned int* words, const float* levels, int sample_bits, int channel_bit, int sign_flip, float sign,
    const long long* first, const unsigned long long* phase, const unsigned long long* slope,
    int length, int tapered, int samples, float2* out) {
    const float* table = share_levels(levels);
    for (int k = 0; k < UNPACK_SAMPLES; k++) {
        const int i = (blockIdx.x * UNPACK_SAMPLES + k) * BLOCK + threadIdx.x;
        if (i >= samples) return;
        const int segment = i / length, n = i % length;
        const long long begin = first[segment];
        const float2 z = begin < 0 ? make_float2(0.0f, 0.0f)
                                   : mixed(words, (begin + n) * sample_bits + channel_bit, table, sign_flip, sign,
                                           phase[segment] + n * slope[segment]);
        const float taper = tapered ? hann(n, length) : 1.0f;
        out[i] = make_float2(taper * z.x, taper * z.y);
    }
}

// Mixes and sums a span of segments, a warp to a segment. The grid is [span x piece, mixer].
extern "C" __global__ void __launch_bounds__(BLOCK) mix_tones(
    const unsigned int* words, const float* levels, int sample_bits, const int* channel_bit, int sign_flip,
    const float* sign, const long long* first, const unsigned long long* phase, const unsigned long long* slope,
    int length, int pieces, int room, float2* partial) {
    const float* table = share_levels(levels);
    const int span = blockIdx.x / pieces, piece = blockIdx.x % pieces, mixer = blockIdx.y;
    const int end = min((span + 1) * TONE_SPAN, room), own_bit = channel_bit[mixer];
    const float own_sign = sign[mixer];
    float2 sum = make_float2(0.0f, 0.0f);
    for (int j = span * TONE_SPAN + threadIdx.x / WARP; j < end; j += WARPS) {
        const long long begin = first[piece * room + j];
        if (begin < 0) continue;
        const int place = (mixer * pieces + piece) * room + j;
        const unsigned long long at_start = phase[place], step = slope[place];
        for (int n = threadIdx.x % WARP; n < length; n += WARP) {
            const float2 z =
                mixed(words, (begin + n) * sample_bits + own_bit, table, sign_flip, own_sign, at_start + n * step);
            sum.x += z.x;
            sum.y += z.y;
        }
    }
    const float2 total = block_sum(sum);
    if (threadIdx.x == 0) partial[(span * gridDim.y + mixer) * pieces + piece] = total;
}
