"""Each model's own part in reports and studies. Its folder may hold these modules, each with one subclass:

report       report.model_report.ModelReport               its pages' charts and words
evaluation   studies.evaluate.subject.Subject              `evaluate`, if not through its programs
stress_test  studies.evaluate.stress_test.target.Target    `evaluate` of a robust plan
backtest     studies.backtest.Backtest                     `backtest`
"""
