from jaxnearnormal.cli import main

main()
