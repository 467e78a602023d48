// Work done once for each segment or each sum, whatever the sample format.
// Arrays over segments are [piece, room], where room is at least the largest count.

// Where each segment begins (-1 if it is left out), and each mixer's phase and slope there.
// This is the only float64 code.
extern "C" __global__ void __launch_bounds__(BLOCK) place_segments(
    const double* start, const double* polynomial, const int* count, const int* bad_before,
    int pieces, int room, int mixers, int length,
    long long frame_samples, long long lead, long long first_sample, long long end_sample,
    long long* first, float* early, unsigned long long* phase, unsigned long long* slope) {
    const int segment = blockIdx.x * BLOCK + threadIdx.x;
    const int segments = pieces * room;
    if (segment >= segments) return;
    const int piece = segment / room, j = segment % room;
    // Without its whole part, the start rounds the same way wherever the data begin.
    const double whole = floor(start[3 * piece]), origin = start[3 * piece] - whole;
    const double exact = origin + j * (start[3 * piece + 1] + j * start[3 * piece + 2]);
    const double nearest = floor(exact + 0.5);
    const long long begin = static_cast<long long>(whole + nearest);
    const bool good = j < count[piece] && begin >= first_sample && begin + length <= end_sample &&
        bad_before[(begin + lead + length - 1) / frame_samples + 1] == bad_before[(begin + lead) / frame_samples];
    first[segment] = good ? begin - first_sample : -1;
    early[segment] = static_cast<float>(exact - nearest);

    const double half = (length - 1) / 2.0, v = nearest + half - origin;
    for (int mixer = 0; mixer < mixers; mixer++) {
        const double* c = polynomial + 3 * (mixer * pieces + piece);
        const double rate = c[1] + 2 * c[2] * v;
        phase[mixer * segments + segment] = fixed_point(rate * half - (c[0] + v * (c[1] + v * c[2])));
        slope[mixer * segments + segment] = fixed_point(-rate);
    }
}

// How many segments of a piece are good at both stations. A block for each piece and pair.
extern "C" __global__ void __launch_bounds__(BLOCK) count_segments(
    const long long* first, const int* pair_stations, int pieces, int room, int* segments) {
    const int piece = blockIdx.x, pair = blockIdx.y;
    const long long* a = first + (pair_stations[2 * pair] * pieces + piece) * static_cast<long long>(room);
    const long long* b = first + (pair_stations[2 * pair + 1] * pieces + piece) * static_cast<long long>(room);
    int both = 0;
    for (int j = threadIdx.x; j < room; j += BLOCK) both += a[j] >= 0 && b[j] >= 0;
    const float2 total = block_sum(make_float2(static_cast<float>(both), 0.0f));
    if (threadIdx.x == 0) segments[piece * gridDim.y + pair] = static_cast<int>(total.x);
}

// Adds up partial sums, [span, size], in order. No atomics are used anywhere, so runs repeat exactly.
extern "C" __global__ void __launch_bounds__(BLOCK) add_spans(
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
