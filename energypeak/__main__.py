from energypeak._cli import main

raise SystemExit(main())
