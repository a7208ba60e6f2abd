import java.text.*
import java.time.*

def moment = new Date(1700000000000)
println([Locale.default, TimeZone.default.ID, moment])
printf('%,.2f %tA %<tB %<tR%n', 12345.678, moment)
println new SimpleDateFormat('EEE d MMM yyyy HH:mm zzzz').format(moment)
println([NumberFormat.percentInstance.format(0.25), 'title'.toUpperCase(), Calendar.instance.firstDayOfWeek])
println Instant.EPOCH.atZone(ZoneId.systemDefault())
