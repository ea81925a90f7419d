from parser.cli import main

raise SystemExit(main())
