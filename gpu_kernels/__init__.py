"""Everything that runs at the sample rate. Private: nothing here is a stable interface."""

__all__: list[str] = []
