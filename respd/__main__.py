from respd.cli.entry import enter

enter()
