from p2pident.cli import main

main()
