"""Makes ``python -m traywise`` the ``traywise`` command."""

from traywise.cli import main

if __name__ == "__main__":
    main()
