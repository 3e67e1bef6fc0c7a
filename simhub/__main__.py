from simhub.cli.app import main

main()
