"""`python -m k9pulse`."""

from k9pulse.main import main

if __name__ == "__main__":
    main()
