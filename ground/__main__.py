"""`python -m ground` is the `clusterflight` command."""

from ground.console import main

if __name__ == "__main__":
    main()
