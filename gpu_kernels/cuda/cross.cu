// Fractional-sample correction, cross-multiplication and accumulation.
// A block takes 32 bins, a span of segments, and TILE x TILE pairs of stations; each warp takes every
// eighth segment. With up to four stations each spectrum is read once.

constexpr int TILE = 4;
constexpr int CROSS_SPAN = 256;  // segments for each block

// One station's spectra of one piece and mixer, at one bin. A station beyond the last stands for that, and is not kept.
struct Station {
    const float2* spectrum;
    const float* early;
    int bins;  // from one spectrum to the next
    float cycles_per_sample;
};

// Adds the products of every eighth segment. WITHIN a tile on the diagonal, only 10 of the 16 are needed.
template <bool WITHIN>
__device__ inline void add_products(const Station* stations, int first, int end, float2 (&sum)[TILE][TILE]) {
    constexpr int LOADED = WITHIN ? TILE : 2 * TILE;
    for (int j = first; j < end; j += WARPS) {
        // All loads come before the first use, so that they wait together.
        float2 z[LOADED];
        float early[LOADED];
#pragma unroll
        for (int i = 0; i < LOADED; i++) z[i] = stations[i].spectrum[j * stations[i].bins], early[i] = stations[i].early[j];
#pragma unroll
        for (int i = 0; i < LOADED; i++) z[i] = times(z[i], phasor(early[i] * stations[i].cycles_per_sample));
#pragma unroll
        for (int i = 0; i < TILE; i++) {
#pragma unroll
            for (int k = WITHIN ? i : 0; k < TILE; k++) {
                const float2 a = z[i], b = z[LOADED - TILE + k];
                sum[i][k].x = fmaf(a.x, b.x, fmaf(a.y, b.y, sum[i][k].x));
                if (!WITHIN || k > i) sum[i][k].y = fmaf(a.y, b.x, fmaf(-a.x, b.y, sum[i][k].y));
            }
        }
    }
}

// The grid is [span x mixer x piece, group of bins, tile]. `partial` is [piece in its run, span, mixer, run, pair, bin].
extern "C" __global__ void BOUNDS cross_multiply(
    const long long* streams, const float2* spectra, const float* early, const int* tile_stations,
    int stations, int mixers, int pieces, int room, int run, int points, float2* partial) {
    const int span = blockIdx.x / pieces / mixers, mixer = blockIdx.x / pieces % mixers, piece = blockIdx.x % pieces;
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP, bin = blockIdx.y * WARP + lane;
    const int first_a = tile_stations[2 * blockIdx.z], first_b = tile_stations[2 * blockIdx.z + 1];
    const int end = bin < points ? min(CROSS_SPAN, room - span * CROSS_SPAN) : 0;
    const int segments = pieces * room, first = piece * room + span * CROSS_SPAN;

    Station tile[2 * TILE];
#pragma unroll
    for (int i = 0; i < 2 * TILE; i++) {
        const int number = min(i < TILE ? first_a + i : first_b + i - TILE, stations - 1);
        const Stream& stream = stream_of(streams, number);
        tile[i] = {spectra + stream.first_bin + (mixer * segments + first) * stream.bins + bin,
                   early + number * segments + first, static_cast<int>(stream.bins),
                   __fdividef(bin, static_cast<int>(stream.length))};
    }
    float2 sum[TILE][TILE] = {};
    if (first_a == first_b) {
        add_products<true>(tile, warp, end, sum);
    } else {
        add_products<false>(tile, warp, end, sum);
    }

    __shared__ float2 by_warp[TILE * TILE][WARPS][WARP];
#pragma unroll
    for (int i = 0; i < TILE * TILE; i++) by_warp[i][warp][lane] = sum[i / TILE][i % TILE];
    __syncthreads();
    const int pairs = stations * (stations + 1) / 2, spans = gridDim.x / pieces / mixers;
    const long long place = ((piece % run * spans + span) * mixers + mixer) * (pieces / run) + piece / run;
    for (int i = warp; i < TILE * TILE; i += WARPS) {
        const int a = first_a + i / TILE, b = first_b + i % TILE;
        if (a > b || b >= stations || bin >= points) continue;
        float2 total = make_float2(0.0f, 0.0f);
        for (int other = 0; other < WARPS; other++) {
            total.x += by_warp[i][other][lane].x;
            total.y += by_warp[i][other][lane].y;
        }
        const int pair = a * stations - a * (a + 1) / 2 + b;
        partial[(place * pairs + pair) * points + bin] = total;
    }
}
