from vppdecomp.cli import main

main()
