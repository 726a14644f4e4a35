"""`python -m levitate`."""

from levitate.app.cli import main

if __name__ == "__main__":
    main()
