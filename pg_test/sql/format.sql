-- Rows that were stored in format 1. Every later release must read them; never make them again.
CREATE TABLE kinds AS SELECT g AS id, 'kind ' || g % 2 AS name, g / 4.0 AS weight FROM generate_series(1, 8) g;
CREATE TABLE things AS SELECT least(g % 20, 9) AS kind, date '2020-01-01' + g % 150 AS day FROM generate_series(1, 600) g;
ANALYZE kinds, things;
INSERT INTO est_synopsis_store VALUES ('kinds', '2026-01-01', '{kinds,things}',
'{1.368059941958295e+15,3.384680816004936e+15,47760,1,8,0,8,0,0}', decode('
UEdDRQErevRCDdUYMK8BeF59ji8LwkAAxe/Oc7siRrGIyehXcN9Eju04D90p40SjVUyixSAYxCYs
OGxi0iDYNOmsgqwJYhH/sGnzB6+9H+8F193anS8fPgQfsgYBoFX4lxhCwkrpQirGmePnIhFjSW2W
TtZ40aSKVqo8r1hTRQVgaFqDCV5S44Qu6zZzhPmTUfA9AtF7YHpZnE+9g7eHBIa0J7fRsN85xl8N
XBbScjer7mB297aQZEKeACNCCAN9eF5Vja8ORlAYxl/n+yd+URBo7oLrcAOye1BtJmhmk0SFZHRU
mwmmajbBEBjnOONXnve3d3seYBGBBQa93p/vz/Z8d4w3R2PgpJNxisofH4KC8yLMHirl1I+GYKnv
f7XlO+rrNmW6WVFHg+NGc0kGAbi0MQujJ24lO2uMIrAkeF5jZGLLzsxLUTCAUIYcjAwQOG9Kx5x9
Cy6f28zIAACXfwoSpwF4Xm2NLw+CQBjG7/Af0RGcwWC0yIDNGeVz+C38Djo1sJlsdqMGGxOzOhob
IzASG43GgAAHd9yA4ynv/X5397yQn0iispKYIN1hC73uei2LDSYRZKYbqfZ/pNqdgsL08QByvf5g
ODo//aN+OJlLCMp8NnhCdYwPcxXPKg+jgYsv5aLhntj1+6078yinWWTsNIsyF15vr/hPFgIwfTva
bx8Qvug5wrpAfQ==', 'base64'));
INSERT INTO est_synopsis_store VALUES ('things', '2026-01-01', '{kinds,things}',
'{259810254179887,1.040924348839294e+15,47765,3,600,0,600,0,0}', decode('
UEdDRQE0JUIxoBUtsrgBeF7dkr8LAWEcxt/368RmtJlk9De8/4E/QS/f67ro/OhdrLbLdLEYlMmm
LrmUQe9EUbIw4VYlG8kiHHZdGfh8e7ZvPT09j9k5t1uN2iZIHsgqw1Spx/5VJ2vxcwJQcrqB0ZBu
CFVTy27Cq4rEmRJAXhmGI0UtneWC5wtaErlQXw8yw+BwXE7sgbxuKQUAHbv70c6tr50VRUKoH57e
H2K+x3V390LYs7HV7F+cOcWYP6bwrbsBWRMx3ALIAXhelcg7CEFhGMbxz/0yyMxyYqBkZZKXiFw2
oc5EBkkyyigSqzqxKYPBQMlt8k4GJaNFuQ1WBoNSx/Hp2P2W/9NDtEQqyhAioYQtE8lFCoHyR0Wp
Kc0/7vzmManuMSoh1HH5rRn0tFgBHf2LwHzazcGFF8xSUHJpd715BIy3/io8tGIjrU8u6jG0tFZZ
F8ei4/D0X5kUBk/bW2fKopl12kuBBOpkXlO74MGMdLSzjQ2wcZfdzUEInNzr7GMSkOdqj/UlDm++
UUQWvgJ4Xi3Nyy8DQRwH8NnpWO221VLbrm21Reu5aEtfusOyfXjuXVzd3CRNuC0XBxeHhvS2Fw7O
HhehEonERRw8EnqRSIgIfwCJ2W6/k/x+88n8fhmglFYRJDFD0hADEYKIRrROM01K7ZEUmmEQTW5m
fYCQLOih9YNIIFnVB5f9422B3lhSbhyZpmy2jr7R9EQW2u0tbr5zaMxkyeQQ0+Ty9PQPx+MNvtBA
YtLqcISFCDCRT+0OZ3Mry3K81+tr9we7wt3CYCSaSqUzIpam5Fw+X5iZnZtf+D38eXzZvb57piig
Hp9/flMyUAtaUoGyE+ipbEq1DjQRLL0fbSjbF3Wf7QTEN/7ywLAE8FP5b/Hm9dSwasFcMXu/X7wy
XPHg0lo1upW4NRx049jHinXd9WBYY/GJUNa+9qqGuRD+B33yRs4=', 'base64'));
SELECT rel, stored_rows, stale FROM est_synopses;
SELECT near('SELECT ' || query, 'synopsis', 1.001), query FROM unnest(ARRAY[
    $$FROM kinds WHERE name = 'kind 1' AND weight < 1$$, 'DISTINCT day FROM things',
    $$FROM things JOIN kinds ON id = kind WHERE name = 'kind 0'$$]) query;
SELECT near($$SELECT FROM things WHERE day < '2020-03-01'$$, 'legendre', 1.02);
SELECT est_forget();
DROP TABLE kinds, things;
