from tests.campaign.run import main

main()
