"""python -m sensorsel."""

from sensorsel.cli import main

if __name__ == "__main__":
    main()
