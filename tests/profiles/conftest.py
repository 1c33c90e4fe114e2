from saver import save, taps

__all__ = ["save", "taps"]
