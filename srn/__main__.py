from srn.cli import main

main()
