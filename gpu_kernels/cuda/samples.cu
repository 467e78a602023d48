// Unpacking for cuFFT, and the tone kernel.

constexpr int UNPACK_SAMPLES = 8;  // for each thread
constexpr int TONE_SPAN = 64;      // segments for each block
constexpr int TONE_LINES = 4;      // mixers that share one unpacking of their channel
constexpr int TONE_RUN = 16;       // samples over which a thread carries its mixers on by multiplication

// Unpacks with fringe rotation, as [mixer, segment, sample]. The grid is [samples, mixer, chosen stream].
extern "C" __global__ void BOUNDS unpack_rotate(
    const long long* streams, const int* chosen, const unsigned int* words, const float* levels,
    const int* channel_bit, const float* sign, const long long* first_bit, const unsigned long long* phase,
    const unsigned long long* slope, int segments, int tapered, float2* spectra) {
    const int number = chosen[blockIdx.z], mixer = number * gridDim.y + blockIdx.y;
    const Stream& stream = stream_of(streams, number);
    const Channel channel = channel_of(stream, words, levels + 16 * number, sign[mixer]);
    const int length = stream.length;
    float2* out = spectra + stream.first_bin + static_cast<long long>(blockIdx.y) * segments * length;
    for (int k = 0; k < UNPACK_SAMPLES; k++) {
        const unsigned int i = (blockIdx.x * UNPACK_SAMPLES + k) * BLOCK + threadIdx.x;
        const int segment = i / length, n = i % length, place = mixer * segments + segment;
        if (segment >= segments) return;
        const long long begin = first_bit[number * segments + segment];
        const float2 z = begin < 0 ? make_float2(0.0f, 0.0f)
                                   : mixed(channel.sample(begin + channel_bit[mixer], n), phase[place] + n * slope[place]);
        out[i] = tapered ? tapered_by_hann(z, n, length) : z;
    }
}

// Adds a thread's share of one segment to `sum`, by Horner's rule: its samples are a warp apart.
template <int LINES>
__device__ inline void add_segment(
    const Channel& channel, long long begin, int length, const unsigned long long* phase,
    const unsigned long long* slope, int mixer_stride, float2* sum) {
    float2 turn[LINES];
#pragma unroll
    for (int line = 0; line < LINES; line++) turn[line] = phasor(WARP * slope[line * mixer_stride]);
    for (int first = threadIdx.x % WARP; first < length; first += WARP * TONE_RUN) {
        float2 run[LINES] = {};
        for (int n = first + min((length - 1 - first) / WARP, TONE_RUN - 1) * WARP; n >= first; n -= WARP) {
            const float2 sample = channel.sample(begin, n);
#pragma unroll
            for (int line = 0; line < LINES; line++) run[line] = plus(times(run[line], turn[line]), sample);
        }
#pragma unroll
        for (int line = 0; line < LINES; line++) {
            const float2 mixer = phasor(phase[line * mixer_stride] + first * slope[line * mixer_stride]);
            sum[line] = plus(sum[line], times(run[line], mixer));
        }
    }
}

// Mixes and sums a span of segments, a warp to a segment. The grid is [span x piece, pass, chosen stream].
// `passes` has the first mixer and the number of lines of each, and `partial` is [span, warp, stream, mixer, piece].
extern "C" __global__ void BOUNDS mix_tones(
    const long long* streams, const int* chosen, const unsigned int* words, const float* levels,
    const int* channel_bit, const float* sign, const long long* first_bit, const unsigned long long* phase,
    const unsigned long long* slope, const int* passes, int mixers, int pieces, int room, int sums, float2* partial) {
    const int number = chosen[blockIdx.z], span = blockIdx.x / pieces, piece = blockIdx.x % pieces;
    const int* pass = passes + 2 * (number * gridDim.y + blockIdx.y);
    const int mixer = number * mixers + pass[0], lines = pass[1], warp = threadIdx.x / WARP;
    if (lines == 0) return;
    const Stream& stream = stream_of(streams, number);
    const Channel channel = channel_of(stream, words, levels + 16 * number, sign[mixer]);
    const int length = stream.length, stride = pieces * room;
    float2 sum[TONE_LINES] = {};
    for (int j = span * TONE_SPAN + warp; j < min((span + 1) * TONE_SPAN, room); j += WARPS) {
        const long long first = first_bit[number * stride + piece * room + j], begin = first + channel_bit[mixer];
        if (first < 0) continue;
        const int place = mixer * stride + piece * room + j;
        if (lines == 1) add_segment<1>(channel, begin, length, phase + place, slope + place, stride, sum);
        if (lines == 2) add_segment<2>(channel, begin, length, phase + place, slope + place, stride, sum);
        if (lines == 3) add_segment<3>(channel, begin, length, phase + place, slope + place, stride, sum);
        if (lines == 4) add_segment<4>(channel, begin, length, phase + place, slope + place, stride, sum);
    }
#pragma unroll
    for (int line = 0; line < TONE_LINES; line++) {
        if (line >= lines) break;
        const float2 total = warp_sum(sum[line]);
        if (threadIdx.x % WARP == 0) partial[(span * WARPS + warp) * sums + (mixer + line) * pieces + piece] = total;
    }
}
