from bbsjax.cli.main import main

raise SystemExit(main())
