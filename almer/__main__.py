"""`python -m almer`."""

from almer.cli import main

if __name__ == "__main__":
    main()
