create table sale (id int primary key, shop int, item varchar, cents int);
create index on sale (shop);
insert into sale select x, mod(x, 97), 'item ' || mod(x * 31, 1009), mod(x * 17, 5000) from system_range(1, @size);
select shop, count(distinct item), sum(cents) from sale group by shop order by 3 desc, 1 limit 5;
