from postred_cli.main import main

main()
