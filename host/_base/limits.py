"""Beyond these, input is refused before anything large is allocated."""

MAX_STATIONS = 32
MAX_CHANNELS = 256
MAX_MODES = 1024
MAX_LINES = 64  # tones, and subcarriers, of one spacecraft
MAX_SCANS = 20_000
MAX_SCAN_S = 86_400
MAX_POINTS = 65_536
MAX_PRODUCTS = 2**27  # station pairs x channels x points
MAX_TRANSFORM = 2**18
MAX_FRAME_BYTES = 2**24
MAX_TEXT_BYTES = 2**28
MAX_JOB_BYTES = 2**23
MAX_NESTING = 16
