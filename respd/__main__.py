from respd.cli.main import main

main()
