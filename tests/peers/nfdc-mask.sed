# Hides ids, times, counters, the version, socket paths and ports, and the wording of a refusal after its code.
s/(faceid=|[ ]id=|nexthop=|<faceId>)(25[6-9]|2[6-9][0-9]|[3-8][0-9][0-9])/\1ID/g
s#fd://[0-9]+#fd://FD#g
s#unix://[^ <]*#unix://PATH#g
s#(tcp[46]://[^ <]*):[0-9]{5}#\1:PORT#g
s/counters=\{in=\{[^}]*\} out=\{[^}]*\}\}/counters/
s/expires=[0-9]+s/expires=TIME/
s/^( *(version|startTime|currentTime|uptime|n[A-Z][A-Za-z]*))=.*/\1/
s#<(version|startTime|currentTime|uptime|expirationPeriod|incomingBytes|outgoingBytes|n[A-Z][A-Za-z]*)>[^<]*</#<\1></#g
s/^(Error [0-9]+ when [a-z ]*):.*/\1/
s#</(face|channel|fibEntry|ribEntry|strategyChoice)>|<(faces|channels|fib|rib|strategyChoices)>#&\n#g
