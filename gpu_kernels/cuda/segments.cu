// Work done once for each segment or each sum, whatever the sample format.
// Arrays over segments are [stream, piece, room] or [stream, mixer, piece, room], where room is the largest count.

// Where each segment begins, in bits (-1 if it is left out), and each mixer's phase and slope there.
// This is the only float64 code. The grid is [segments, stream].
extern "C" __global__ void BOUNDS place_segments(
    const long long* streams, const double* starts, const double* polynomials, const int* counts,
    const int* bad_frames, int pieces, int room, int mixers,
    long long* first_bit, float* early, unsigned long long* phase, unsigned long long* slope) {
    const int segment = blockIdx.x * BLOCK + threadIdx.x, segments = pieces * room;
    if (segment >= segments) return;
    const Stream& stream = stream_of(streams, blockIdx.y);
    const int piece = segment / room, j = segment % room;
    const double* start = starts + 3 * (blockIdx.y * pieces + piece);
    // Without its whole part, the start rounds the same way wherever the data begin.
    const double whole = floor(start[0]), origin = start[0] - whole;
    const double exact = origin + j * (start[1] + j * start[2]);
    const double nearest = floor(exact + 0.5);
    const long long begin = static_cast<long long>(whole + nearest) + stream.lead, end = begin + stream.length;
    const int* bad_before = bad_frames + stream.first_frame;
    const bool good = j < counts[blockIdx.y * pieces + piece] && begin >= stream.lead &&
        begin >= stream.first_sample && end <= stream.end_sample &&
        bad_before[(end - 1) / stream.frame_samples + 1] == bad_before[begin / stream.frame_samples];
    const int place = blockIdx.y * segments + segment;
    first_bit[place] = good ? 8 * stream.first_byte + (begin - stream.first_sample) * stream.sample_bits : -1;
    early[place] = static_cast<float>(exact - nearest);

    const double half = (stream.length - 1) / 2.0, v = nearest + half - origin;
    for (int mixer = blockIdx.y * mixers; mixer < (blockIdx.y + 1) * mixers; mixer++) {
        const double* c = polynomials + 3 * (mixer * pieces + piece);
        const double rate = c[1] + 2 * c[2] * v;
        phase[mixer * segments + segment] = fixed_point(rate * half - (c[0] + v * (c[1] + v * c[2])));
        slope[mixer * segments + segment] = fixed_point(-rate);
    }
}

// How many segments of a piece are good in both streams of a pair. A warp for each of [piece, pair].
extern "C" __global__ void BOUNDS count_segments(
    const long long* first_bit, const int* pair_streams, int pairs, int pieces, int room, int* segments) {
    const int place = blockIdx.x * WARPS + threadIdx.x / WARP, piece = place / pairs, pair = place % pairs;
    if (piece >= pieces) return;
    const long long* a = first_bit + (pair_streams[2 * pair] * pieces + piece) * room;
    const long long* b = first_bit + (pair_streams[2 * pair + 1] * pieces + piece) * room;
    int both = 0;
    for (int j = threadIdx.x % WARP; j < room; j += WARP) both += a[j] >= 0 && b[j] >= 0;
    const float2 total = warp_sum(make_float2(static_cast<float>(both), 0.0f));
    if (threadIdx.x % WARP == 0) segments[place] = static_cast<int>(total.x);
}

// Adds up partial sums, [span, size], in order. No atomics are used anywhere, so runs repeat exactly.
extern "C" __global__ void BOUNDS add_spans(
    const float2* partial, int spans, long long size, float2* sums) {
    const long long i = static_cast<long long>(blockIdx.x) * BLOCK + threadIdx.x;
    if (i >= size) return;
    float2 total = make_float2(0.0f, 0.0f);
    for (int span = 0; span < spans; span++) {
        const float2 part = partial[span * size + i];
        total.x += part.x;
        total.y += part.y;
    }
    sums[i] = total;
}
