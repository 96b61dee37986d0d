"""Pictures of an Ivanov run."""
import sys


def main() -> int:
    """The program ivanov-plot."""
    try:
        from . import command
    except ImportError as missing:
        print(f"error: ivanov-plot needs NumPy and Matplotlib: {missing}", file=sys.stderr)
        return 2
    return command.main()
