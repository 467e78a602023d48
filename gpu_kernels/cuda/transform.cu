// Unpacking, fringe rotation and the transform in one kernel, compiled for each LENGTH. Between its passes the data stay
// in shared memory, and only the bins that are kept are written.
//
// It is Stockham's transform. A pass of radix R joins R transforms of DONE points: butterfly j, with k = j mod DONE, takes
// points j + r LENGTH / R, turned by r k / (R DONE) cycles, and gives points (j - k) R + k + r DONE.

constexpr int LEAST_SPAN = 2048;  // points for each block, so that every thread has eight
constexpr int SPAN = LENGTH > LEAST_SPAN ? LENGTH : LEAST_SPAN;
constexpr int FIRST_RADIX = LENGTH == 64 || LENGTH == 512 || LENGTH == 4096 ? 8 : LENGTH == 256 || LENGTH == 2048 ? 4 : 2;

// A gap after each 16 points keeps a pass's strided writes in different banks.
__device__ inline unsigned int padded(unsigned int point) { return point + point / 16; }

// In place, for 1, 2, 4 or 8 points.
template <int SIZE>
__device__ inline void dft(float2* z) {
    if constexpr (SIZE > 1) {
        float2 even[SIZE / 2], odd[SIZE / 2];
#pragma unroll
        for (int n = 0; n < SIZE / 2; n++) even[n] = z[2 * n], odd[n] = z[2 * n + 1];
        dft<SIZE / 2>(even);
        dft<SIZE / 2>(odd);
#pragma unroll
        for (int k = 0; k < SIZE / 2; k++) {
            const int eighths = 8 * k / SIZE;
            float2 turned = eighths >= 2 ? make_float2(odd[k].y, -odd[k].x) : odd[k];
            if (eighths % 2) turned = make_float2(0.70710678f * (turned.x + turned.y), 0.70710678f * (turned.y - turned.x));
            z[k] = plus(even[k], turned);
            z[k + SIZE / 2] = minus(even[k], turned);
        }
    }
}

// A block's segments, of one mixer of one stream.
struct Segments {
    Channel channel;
    int channel_bit, count, tapered, points;
    const long long* first_bit;
    const unsigned long long *phase, *slope;
    float2* spectra;

    // Samples n, n + apart, ..., mixed.
    template <int SIZE>
    __device__ void read(int segment, int n, int apart, float2* z) const {
        const long long begin = segment < count ? first_bit[segment] : -1;
#pragma unroll
        for (int r = 0; r < SIZE; r++) z[r] = make_float2(0.0f, 0.0f);
        if (begin < 0) return;
        const unsigned long long first = phase[segment] + n * slope[segment], step = apart * slope[segment];
#pragma unroll
        for (int r = 0; r < SIZE; r++) z[r] = mixed(channel.sample(begin + channel_bit, n + r * apart), first + r * step);
        if (!tapered) return;
#pragma unroll
        for (int r = 0; r < SIZE; r++) z[r] = tapered_by_hann(z[r], n + r * apart, LENGTH);
    }
};

template <int DONE>
__device__ inline void passes_from(const Segments& segments, float2* shared) {
    constexpr int RADIX = DONE == 1 ? FIRST_RADIX : 8, APART = LENGTH / RADIX, OWN = SPAN / RADIX / BLOCK;
    constexpr bool IS_LAST = DONE * RADIX == LENGTH;
    float2 z[OWN][RADIX];
#pragma unroll
    for (int i = 0; i < OWN; i++) {
        const unsigned int butterfly = i * BLOCK + threadIdx.x, segment = butterfly / APART, j = butterfly % APART;
        if constexpr (DONE == 1) {
            segments.read<RADIX>(segment, j, APART, z[i]);
        } else {
            const float2 step = phasor(-static_cast<float>(j % DONE) / (RADIX * DONE));
            float2 turn = step;
            z[i][0] = shared[padded(segment * LENGTH + j)];
#pragma unroll
            for (int r = 1; r < RADIX; r++, turn = times(turn, step)) {
                z[i][r] = times(shared[padded(segment * LENGTH + j + r * APART)], turn);
            }
        }
        dft<RADIX>(z[i]);
    }
    if (DONE > 1 && !IS_LAST) __syncthreads();  // all have read
#pragma unroll
    for (int i = 0; i < OWN; i++) {
        const unsigned int butterfly = i * BLOCK + threadIdx.x, segment = butterfly / APART, j = butterfly % APART;
#pragma unroll
        for (int r = 0; r < RADIX; r++) {
            const unsigned int point = (j - j % DONE) * RADIX + j % DONE + r * DONE;
            if (!IS_LAST) shared[padded(segment * LENGTH + point)] = z[i][r];
            if (IS_LAST && static_cast<int>(segment) < segments.count && static_cast<int>(point) < segments.points) {
                segments.spectra[segment * segments.points + point] = z[i][r];
            }
        }
    }
    if constexpr (!IS_LAST) {
        __syncthreads();  // all have written
        passes_from<DONE * RADIX>(segments, shared);
    }
}

// The spectra are [mixer, segment, point]. The grid is [segments, mixer, chosen stream].
extern "C" __global__ void BOUNDS transform(
    const long long* streams, const int* chosen, const unsigned int* words, const float* levels,
    const int* channel_bit, const float* sign, const long long* first_bit, const unsigned long long* phase,
    const unsigned long long* slope, int segments, int tapered, float2* spectra) {
    __shared__ float2 shared[SPAN + SPAN / 16];
    const int number = chosen[blockIdx.z], mixer = number * gridDim.y + blockIdx.y;
    const Stream& stream = stream_of(streams, number);
    const int first = blockIdx.x * (SPAN / LENGTH), place = mixer * segments + first;
    const Segments own = {
        channel_of(stream, words, levels + 16 * number, sign[mixer]),
        channel_bit[mixer], segments - first, tapered, static_cast<int>(stream.bins),
        first_bit + number * segments + first, phase + place, slope + place,
        spectra + stream.first_bin + (blockIdx.y * segments + first) * stream.bins};
    passes_from<1>(own, shared);
}
