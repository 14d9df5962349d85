# Where each published file comes from. Addresses are tried in order.

covidtesting.csv:
  sha256: db901be5925679dbd9daad2404562f8c986354380613695e089fbd2908de242f
  addresses:
    - https://raw.githubusercontent.com/Manifaust/ontario-covid-graph/1d5778f02e44e2ff06949aa4efd72d08e875b337/raw_reports/status-of-covid-19-cases-in-ontario.csv
    - https://data.ontario.ca/dataset/f4f86e54-872d-43f8-8a86-3892fd3cb5e6/resource/ed270bb8-340b-41f9-a7c6-e8ef587e6d11/download/covidtesting.csv
  # The publisher's file is a later vintage. Any vintage will do whose values in this window,
  # as whole numbers joined by commas, have this hash.
  window:
    date_column: Reported Date
    column: Confirmed Positive
    first: 2020-04-01
    last: 2021-03-31
    sha256: ed3ec2a01c770d8eb8d4028ca52a5118927dc095720cf280724465a3ec9fe8ae

re_estimates_on.dat:
  sha256: ba959e2a52d9a34b3fbd9bd31b73741eef7c85810b7bb9d169f5691afe845884
  addresses:
    - https://raw.githubusercontent.com/BMGRobinson/IDM_bayesian_framework/9f1d51db186b1025b32d98e445b7853816ce7272/framework/Examples/Case03/re_estimates_on.dat
