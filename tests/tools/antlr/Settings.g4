grammar Settings;

file : section* EOF ;
section : '[' WORD ']' setting* ;
setting : key=WORD '=' value ;
value : TEXT | INTEGER | 'on' | 'off' | '{' (value (',' value)*)? '}' ;

WORD : [a-z]+ ('.' [a-z]+)* ;
INTEGER : '-'? [0-9]+ ;
TEXT : '"' ('\\' . | ~["\\])* '"' ;
BLANK : [ \t\r\n]+ -> skip ;
